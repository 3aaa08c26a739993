"""Searches past the local optimum of k-means, which matters when there are few colours.

Each round adds some entries where the error is, lets all settle, merges the pairs that cost least
to merge, lets them settle again, and keeps the outcome if it is better. It runs on a coarse
histogram, so its cost does not depend on the image.
"""

import numpy as np

from gpumvq import backends
from gpumvq.backends.cells import Histogram
from gpumvq.color import Array, Points, metric
from gpumvq.palette.histogram import ColorCounts

MOST_ENTRIES = 32  # the search gains little on a larger palette, and costs more
_EXTRA_ENTRIES = (24, 12, 6, 3) * 6  # in each round: bold moves and fine ones in turn
_STEPS_BEFORE_MERGING = 3  # the merges need only rough places
_STEPS_AFTER_MERGING = 7  # the outcome is compared, so it must have settled
_MOST_POINTS = 8000  # a finer histogram finds the same optimum, more slowly
_GOLDEN = (5**0.5 - 1) / 2


def split_and_merged(counts: ColorCounts, centres: Points, movable: Array) -> Points:
    """Returns better places in sRGB for the movable centres. No pixel may be partly transparent."""
    cells, host = _coarse_cells(counts), backends.cpu(1)  # too few for a GPU or a thread
    points, pixels = host.point_set(cells, metric("srgb"), False), cells.visible().counts
    coordinates = host.project(cells.visible().mean_colors(), metric("srgb"))
    order = np.argsort(movable, kind="stable")
    fixed = int(np.count_nonzero(~movable))

    def after_kmeans(trial: Points, steps: int) -> tuple[Points, Array, Array]:
        """Returns the centres after k-means, their weights, and the running sum of the points'
        errors.
        """
        trial = points.kmeans(trial, np.arange(len(trial)) >= fixed, steps)
        labels, distances = points.nearest(trial)
        errors = np.cumsum(distances * pixels.astype(np.float64))
        return trial, np.bincount(labels, pixels, len(trial)), errors

    best, _, errors = after_kmeans(centres[order], _STEPS_AFTER_MERGING)
    for number, extra in enumerate(_EXTRA_ENTRIES):
        # Evenly spread over the error, and different in each round.
        places = (np.arange(extra) + number * _GOLDEN % 1) / extra * errors[-1]
        trial = np.concatenate([best, coordinates[np.searchsorted(errors, places)]])
        trial, weights, _ = after_kmeans(trial, _STEPS_BEFORE_MERGING)
        trial, _, own = after_kmeans(_merged(trial, weights, fixed, extra), _STEPS_AFTER_MERGING)
        if own[-1] < errors[-1]:
            best, errors = trial, own
    return best[np.argsort(order)]


def _coarse_cells(counts: ColorCounts) -> Histogram:
    histogram, bins = counts.cells.on_host(), counts.bins
    while len(histogram) > _MOST_POINTS:
        # A photo's occupied cells grow about as the bins to the power 2.5.
        bins = min(bins * 7 // 8, int(bins * (_MOST_POINTS / len(histogram)) ** 0.4))
        histogram = Histogram.merged([counts.histogram_at(bins)])
    return histogram


def _merged(centres: Points, weights: Array, fixed: int, merges: int) -> Points:
    """Merges clusters by Ward's method: each time, the pair whose union adds the least error."""
    points, masses = centres.astype(np.float64), weights + 1e-9
    barred = np.diag(np.full(len(points), np.inf))
    barred[:fixed] = np.inf
    gaps = ((points[:, None] - points) ** 2).sum(axis=2) + barred
    left = np.ones(len(points), np.bool_)
    for _ in range(merges):
        costs = gaps / (1 / masses[:, None] + 1 / masses)
        gone, stays = divmod(int(costs.argmin()), len(points))
        masses[stays] += masses[gone]
        if stays >= fixed:
            points[stays] += (points[gone] - points[stays]) * (masses[gone] / masses[stays])
        left[gone] = False
        barred[gone] = barred[:, gone] = np.inf
        gaps[stays] = gaps[:, stays] = ((points - points[stays]) ** 2).sum(axis=1)
        gaps += barred
    return np.rint(points[left]).astype(np.int32)
