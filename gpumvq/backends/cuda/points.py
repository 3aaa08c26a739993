"""Weighted points on the device: the marginals of their boxes, and their nearest entries."""

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.arrays import import_cupy
from gpumvq.backends.cuda.runtime import launch, upload
from gpumvq.color import Array, Points


class Boxes:
    def __init__(self, bins: Array, weights: Array, nodes: Array) -> None:
        self._size, self._axes = bins.shape
        self._bins, self._weights, self._nodes = upload(bins), upload(weights), upload(nodes)

    def split(self, cuts: NDArray[np.int32], offsets: NDArray[np.int64], size: int) -> Array:
        marginals = import_cupy().zeros(size, np.int64)
        cells = self._bins, self._weights, self._nodes, self._size, self._axes
        launch("split_boxes", self._size, *cells, upload(cuts), upload(offsets), marginals)
        return marginals.get()

    def nodes(self) -> NDArray[np.int32]:
        return self._nodes.get()


class PointSet:
    def __init__(self, points: Points, weights: Array) -> None:
        self._points, self._weights, self._size = upload(points), upload(weights), len(points)

    def cluster_sums(self, search: NDArray[np.int32], entries: int) -> NDArray[np.int64]:
        sums = import_cupy().zeros((entries, 5), np.int64)
        points = self._points, self._weights, self._size
        launch("cluster_sums", self._size, *points, upload(search), search.shape[1], sums)
        return sums.get()

    def nearest(self, search: NDArray[np.int32]) -> tuple[Array, Array]:
        matches = import_cupy().empty((2, self._size), np.int32)
        listed = upload(search), search.shape[1]
        launch("nearest_entries", self._size, self._points, self._size, *listed, matches)
        indices, distances = matches.get()
        return indices, distances
