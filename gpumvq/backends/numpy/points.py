"""Sums marginals and runs k-means on weighted points, as kernels/common/points.h does."""

from collections.abc import Sequence

import numpy as np

from gpumvq.backends.cells import Histogram
from gpumvq.backends.numpy.nearest import NearestEntries
from gpumvq.backends.points import (
    LEAST_COORDINATE,
    STRETCH,
    Binning,
    Cuts,
    Fit,
    OutlierLimit,
    Outliers,
    cell_weights,
)
from gpumvq.backends.tables import search_list
from gpumvq.color import UNIT, Array, Metric, NDArray, Points


class Boxes:
    def __init__(self, bins: Array, weights: Array, nodes: Array) -> None:
        self._bins, self._weights, self._nodes = np.ascontiguousarray(bins.T), weights, nodes

    @staticmethod
    def split(
        all_boxes: Sequence["Boxes"], cuts: Sequence[Cuts], offsets: Array, size: int
    ) -> Array:
        marginals = np.zeros(size, np.int64)
        for boxes, own in zip(all_boxes, cuts, strict=True):
            boxes._split(own, offsets, marginals)
        return marginals

    def _split(self, cuts: Cuts, offsets: Array, marginals: Array) -> None:
        moving = np.flatnonzero(cuts[self._nodes, 2] >= 0)
        axes, last_lower, children = cuts.T.take(self._nodes[moving], axis=1)
        self._nodes[moving] = children = children + (self._bins[axes, moving] > last_lower)
        weights = self._weights[moving]
        for bins, offset in zip(self._bins, offsets.T, strict=True):
            np.add.at(marginals, offset[children] + bins[moving], weights)


class PointSet:
    def __init__(self, cells: Histogram, metric: Metric, by_importance: bool) -> None:
        self._first_opaque, self._alpha_unit = cells.census.partial, metric.alpha_weight
        cells = cells.visible()
        self._colors, self._pixels = cells.mean_colors(), cells.counts
        self._points, self._weights = metric.project(self._colors), cells.counts
        if by_importance:
            self._weights = cell_weights()[(_float_bits(cells.weights) >> 17) - (127 << 6)]

    def nearest(self, centres: Points) -> tuple[Array, Array]:
        labels = self._labels(centres)
        offsets = self._points - centres[labels]
        return labels, np.einsum("ij,ij->i", offsets, offsets)

    def _labels(self, centres: Points) -> Array:
        partial, opaque = np.split(self._points, [self._first_opaque])
        parts = (partial, None), (opaque, centres[:, 3] == 255 * self._alpha_unit)
        found = [NearestEntries(search_list(centres, flags)).nearest(part) for part, flags in parts]
        return np.concatenate(found)

    def binned(self, how: Binning) -> tuple[NDArray[np.int32], Array, NDArray[np.int32]]:
        weights = self._weights
        if len(how.placed):
            distances = self.nearest(how.placed)[1].astype(np.float64)
            weights = np.ceil(weights * ((distances + 1) / (distances + how.near))).astype(np.int64)
        roots = np.arange(len(weights)) < self._first_opaque * how.two_roots
        bins = (self._points[:, : how.axes] - LEAST_COORDINATE) >> how.shift
        return bins, weights, roots.astype(np.int32)

    def boxes(self, how: Binning) -> Boxes:
        return Boxes(*self.binned(how))

    def kmeans(self, centres: Points, movable: NDArray[np.bool_], steps: int) -> Points:
        centres, unit = centres.copy(), self._alpha_unit
        opaque, weighted = centres[:, 3] == 255 * unit, self._points.T * self._weights
        low, high = [-UNIT // 2] * 3 + [unit], [UNIT // 2] * 3 + [254 * unit]
        for step in range(steps):
            sums = _sums(self._labels(centres), len(centres), *weighted, self._weights).T
            live = movable & (sums[:, 4] > 0)
            weights, stretch = sums[live, 4:], STRETCH if step < steps - 1 else 10
            pull = (sums[live, :4] - centres[live] * weights) * stretch
            centres[live] = np.clip(
                centres[live] + (pull + 5 * weights) // (10 * weights), low, high
            )
            centres[opaque, 3] = 255 * unit
        return centres

    def fit(self, centres: Points, far: OutlierLimit) -> Fit:
        labels, distances = self.nearest(centres)
        errors = self._weights * distances
        error, worst = int(errors.view(np.uint64).sum()), np.zeros(len(centres), np.uint64)
        np.maximum.at(worst, labels, _float_bits(errors).astype(np.uint64) << 32 | self._colors)
        weights, pixels = _sums(labels, len(centres), self._weights, self._pixels)
        bar = max(far.least, error // max(1, int(weights.sum())) * far.times_mean)
        listed = np.flatnonzero(distances > np.int64(bar))
        misses = Outliers(
            self._colors[listed], distances[listed], self._pixels[listed], labels[listed]
        )
        return Fit(centres.copy(), error, weights, pixels, worst, misses)


def _sums(labels: Array, entries: int, *fields: Array) -> Array:
    sums = np.zeros((len(fields), entries), np.int64)
    for total, values in zip(sums, fields, strict=True):
        np.add.at(total, labels, values)
    return sums


def _float_bits(values: Array) -> NDArray[np.uint32]:
    return values.astype(np.float32).view(np.uint32)
