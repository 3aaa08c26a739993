"""A search past k-means' local optimum, which matters when there are few colours.

Each round adds some entries where the error is, lets all settle, merges the pairs that cost least
to merge, lets them settle again, and keeps the outcome if it is better. It runs on a coarse
histogram, so its cost does not depend on the image.
"""

import numpy as np

from gpumvq import backends
from gpumvq.backends.protocol import Cells, PointSet
from gpumvq.backends.tables import search_list
from gpumvq.cloud import Cloud
from gpumvq.color import Array, Points
from gpumvq.refine import STRETCH
from gpumvq.survey import Survey

MOST_ENTRIES = 32  # the search gains little on a larger palette, and costs more
_EXTRA_ENTRIES = (24, 12, 6, 3) * 6  # in each round
_STEPS = 3, 8  # before and after the merges
_MOST_POINTS = 8000
_GOLDEN = (5**0.5 - 1) / 2


def regrouped(survey: Survey, centres: Points, movable: Array) -> Points:
    """Better places in sRGB for the movable centres. No pixel may be partly transparent."""
    cloud = _coarse_cloud(survey)
    points = cloud.backend.point_set(cloud.points, cloud.weights)
    order = np.argsort(movable, kind="stable")
    fixed = int(np.count_nonzero(~movable))
    best, _, least = _settled(points, centres[order], fixed, _STEPS[1])
    errors = None
    for number, extra in enumerate(_EXTRA_ENTRIES):
        if errors is None:
            distances = points.nearest(search_list(best))[1]
            errors = np.cumsum(distances * cloud.weights.astype(np.float64))
        # Evenly spread over the error, and different in each round.
        places = (np.arange(extra) + number * _GOLDEN % 1) / extra * errors[-1]
        trial = np.concatenate([best, cloud.points[np.searchsorted(errors, places)]])
        trial, weights, _ = _settled(points, trial, fixed, _STEPS[0])
        trial, _, error = _settled(points, _merged(trial, weights, fixed, extra), fixed, _STEPS[1])
        if error < least:
            best, least, errors = trial, error, None
    return best[np.argsort(order)]


def _coarse_cloud(survey: Survey) -> Cloud:
    cells, bins = survey.cells, survey.bins
    while len(cells) > _MOST_POINTS:
        bins = min(bins * 7 // 8, int(bins * (_MOST_POINTS / len(cells)) ** 0.4))
        cells = Cells.merged([survey.cells_at(bins)])
    return Cloud(backends.cpu(1), cells, "srgb")  # too small for a GPU or a second thread


def _settled(
    points: PointSet, centres: Points, fixed: int, steps: int
) -> tuple[Points, Array, float]:
    """After k-means steps: the centres, their weights, and the squared error less a constant."""
    centres = centres.copy()
    moving = centres[fixed:, :3]
    for step in range(steps):
        sums = points.cluster_sums(search_list(centres), len(centres))
        weights = sums[:, 4:]
        pull = (sums[fixed:, :3] - weights[fixed:] * moving) / (weights[fixed:] + 1e-9)
        moved = np.rint(moving + pull * (STRETCH if step < steps - 1 else 1))
        moving[:] = np.minimum(np.maximum(moved, -8192), 8192)
    error = (centres * (weights * centres - 2.0 * sums[:, :4]))[:, :3].sum()
    return centres, weights[:, 0], float(error)


def _merged(centres: Points, weights: Array, fixed: int, merges: int) -> Points:
    """Ward's merges: each time, the pair whose union adds the least error."""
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
