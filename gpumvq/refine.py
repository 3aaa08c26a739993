"""k-means steps on a palette's entries, some of which may be fixed."""

import numpy as np

from gpumvq.cloud import Cloud
from gpumvq.color import Array, Colors, Points

STRETCH = 1.7  # overshooting each step gets as far as twice as many plain ones


def k_means(cloud: Cloud, centres: Points, movable: Array, steps: int) -> Points:
    centres = centres.copy()
    opaque = cloud.is_opaque(centres)
    unit = cloud.metric.alpha_weight
    # Within these, squared distances stay within int32 and no entry changes its opacity class.
    low, high = [-8192, -8192, -8192, unit], [8192, 8192, 8192, 254 * unit]
    for step in range(steps):
        sums = cloud.cluster_sums(centres)
        live = movable & (sums[:, 4] > 0)
        pull = sums[live, :4] / sums[live, 4:] - centres[live]
        stretch = STRETCH if step < steps - 1 else 1
        centres[live] = np.clip(np.rint(centres[live] + pull * stretch), low, high)
        centres[opaque, 3] = 255 * unit
        idle = np.flatnonzero(movable & ~live)
        if len(idle) and step < steps - 1:
            seeds = worst_points(cloud, *cloud.nearest(centres), len(idle))
            centres[idle[: len(seeds)]] = cloud.points[seeds]
            opaque = cloud.is_opaque(centres)
    return centres


def worst_points(cloud: Cloud, labels: Array, distances: Array, count: int) -> Array:
    """Up to `count` points that are served worst, from different clusters as far as may be."""
    errors = distances * cloud.weights.astype(np.float64)
    worst = np.zeros(labels.max() + 1)
    np.maximum.at(worst, labels, errors)
    leaders = np.flatnonzero((errors == worst[labels]) & (errors > 0))
    leaders = leaders[np.unique(labels[leaders], return_index=True)[1]]
    if len(leaders) < count:
        leaders = np.flatnonzero(errors > 0)
    return leaders[np.argsort(-errors[leaders], kind="stable")[:count]]


def without_idle(cloud: Cloud, colors: Colors, movable: Array) -> Colors:
    """Replaces entries that rounding has made duplicates, or has left with no pixel."""
    colors = colors.copy()
    for _ in range(16):
        labels, distances = cloud.nearest(cloud.project(colors))
        idle = np.flatnonzero(movable & (np.bincount(labels, minlength=len(colors)) == 0))
        seeds = worst_points(cloud, labels, distances, len(idle)) if len(idle) else idle
        if not len(seeds):
            break
        colors[idle[: len(seeds)]] = cloud.colors[seeds]
    return colors
