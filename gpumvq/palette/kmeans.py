"""k-means steps on a palette's entries, some of which may be fixed."""

from collections.abc import Callable

import numpy as np

from gpumvq.color import UNIT, Array, Colors, Points
from gpumvq.palette.points import WeightedPoints

_STRETCH = 1.7  # overshooting each step gets as far as twice as many plain ones
_MOST_REPAIRS = 16  # each round of replacing idle entries leaves few, so this is only a guard


def k_means(points: WeightedPoints, centres: Points, movable: Array, steps: int) -> Points:
    centres = centres.copy()
    opaque = points.is_opaque(centres)
    unit = points.metric.alpha_weight
    # Within these, squared distances stay within int32 and no entry changes its opacity class.
    low, high = [-UNIT // 2] * 3 + [unit], [UNIT // 2] * 3 + [254 * unit]
    for step in range(steps):
        sums = points.cluster_sums(centres)
        live = movable & (sums[:, 4] > 0)
        pull = sums[live, :4] / sums[live, 4:] - centres[live]
        stretch = _STRETCH if step < steps - 1 else 1
        centres[live] = np.minimum(np.maximum(np.rint(centres[live] + pull * stretch), low), high)
        centres[opaque, 3] = 255 * unit
        idle = np.flatnonzero(movable & ~live)
        if len(idle) and step < steps - 1:
            seeds = _worst_points(points, *points.nearest(centres), len(idle))
            centres[idle[: len(seeds)]] = points.coordinates[seeds]
            opaque = points.is_opaque(centres)
    return centres


def _worst_points(points: WeightedPoints, labels: Array, distances: Array, count: int) -> Array:
    """Up to `count` points that are served worst, from different clusters as far as may be."""
    errors = distances * points.weights.astype(np.float64)
    worst = np.zeros(labels.max() + 1)
    np.maximum.at(worst, labels, errors)
    leaders = np.flatnonzero((errors == worst[labels]) & (errors > 0))
    leaders = leaders[np.unique(labels[leaders], return_index=True)[1]]
    if len(leaders) < count:
        leaders = np.flatnonzero(errors > 0)
    return leaders[np.argsort(-errors[leaders], kind="stable")[:count]]


def without_idle(
    points: WeightedPoints, colors: Colors, movable: Array, allowed: Callable[[Colors], Colors]
) -> Colors:
    """Replaces entries that rounding has made duplicates, or has left with no pixel."""
    colors = colors.copy()
    for _ in range(_MOST_REPAIRS):
        labels, distances = points.nearest(points.project(colors))
        idle = np.flatnonzero(movable & (np.bincount(labels, minlength=len(colors)) == 0))
        seeds = _worst_points(points, labels, distances, len(idle)) if len(idle) else idle
        if not len(seeds):
            break
        colors[idle[: len(seeds)]] = allowed(points.colors[seeds])
    return colors
