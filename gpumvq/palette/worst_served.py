"""Gives entries to the parts of an image that its palette serves worst.

k-means lessens a sum of errors, in which a small detail of its own hue weighs nothing. Yet the eye
finds such a detail at once when it turns grey. So the colours that lie far from every entry are
gathered into clusters, and each cluster is ranked by how wrong its hue is, times its pixels. The
worst ones get an entry: in place of those that are missed least, or in addition to them.
"""

import math
from collections.abc import Callable

import numpy as np

from gpumvq.backends.points import Fit, OutlierLimit
from gpumvq.backends.protocol.details import DetailRules
from gpumvq.color import NO_COLORS, UNIT, Array, Colors, Points
from gpumvq.palette.points import WeightedPoints

_VISIBLE_ERROR = 0.04 * UNIT  # This holds at 256 entries. It doubles at 16, where one is dear.
_TIMES_USUAL_ERROR = 12  # The tail of a photo's own squared errors ends about here.
_HUE_WEIGHT = 12  # An orange speck on yellow shows far more than a pale one.
_ENTRIES_PER_DETAIL = 16  # Details may not starve the rest of the picture.
_FEWEST_ENTRIES, _MOST_ENTRIES = 4, 1024  # Fewer can spare none, and more reach every detail.
_LEAST_PIXELS = 6  # Fewer are a sensor's noise.
_MOST_REPAIRS = 16  # A round can double the entries in use, so this is only a guard.


def outlier_limit(movable: int) -> OutlierLimit:
    """Returns how far from its entry a colour is badly served, in a palette of that size."""
    if not _FEWEST_ENTRIES <= movable <= _MOST_ENTRIES:
        return OutlierLimit()
    return OutlierLimit(
        int(_VISIBLE_ERROR**2 * max(1, 16 / math.sqrt(movable))), _TIMES_USUAL_ERROR
    )


def worst_served(points: WeightedPoints, fit: Fit, limit: OutlierLimit, most: int) -> Points:
    """Returns the middle of each badly served cluster, the worst first."""
    visible = int(max(limit.least, limit.times_mean * fit.mean_error))
    return points.host.worst_served(
        points.project(fit.far.colors),
        fit.centres.take(fit.far.centres, axis=0),
        fit.far.pixels,
        DetailRules(visible, _HUE_WEIGHT, _LEAST_PIXELS, most),
    )


def serve_worst(
    points: WeightedPoints, fit: Fit, movable: Array, limit: OutlierLimit
) -> tuple[Points, Array]:
    """Moves the entries that are missed least to the worst-served clusters, and pins them."""
    centres, movable = fit.centres.copy(), movable.copy()
    idle, colors = _for_idle_entries(fit, movable)
    if len(idle):
        centres[idle] = points.project(colors)
    most = math.ceil(np.count_nonzero(movable) / _ENTRIES_PER_DETAIL + 0.3)
    details = worst_served(points, fit, limit, most)
    if len(details):
        opaque_alpha = 255 * points.metric.alpha_weight
        taken = points.host.least_missed(centres, fit.weights, movable, details, opaque_alpha)
        centres[taken] = details
        movable[taken] = False
    return centres, movable


def without_idle(
    points: WeightedPoints, colors: Colors, movable: Array, allowed: Callable[[Colors], Colors]
) -> Colors:
    """Replaces entries that rounding has made duplicates, or has left with no pixel."""
    colors = colors.copy()
    for _ in range(_MOST_REPAIRS):
        idle, worst = _for_idle_entries(points.fit(colors), movable)
        if not len(idle) or np.array_equal(colors[idle], allowed(worst)):
            break
        colors[idle] = allowed(worst)
    return colors


def _for_idle_entries(fit: Fit, movable: Array) -> tuple[Array, Colors]:
    """Returns entries that no pixel takes, and for each the worst colour of another entry."""
    idle = (movable & (fit.weights == 0)).nonzero()[0]
    if not len(idle):
        return idle, NO_COLORS
    worst = np.sort(fit.worst[fit.worst >= 1 << 32])[::-1][: len(idle)].astype(np.uint32)
    return idle[: len(worst)], worst
