"""Gives entries to the parts of an image that its palette serves worst.

k-means lessens a sum of errors, in which a small detail of its own hue weighs nothing. Yet the eye
finds such a detail at once when it turns grey. So the colours that lie far from every entry are
gathered into clusters, and each cluster is ranked by how wrong its hue is, times its pixels. The
worst ones get an entry: in place of those that are missed least, or in addition to them.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gpumvq.backends.points import Fit, OutlierLimit
from gpumvq.color import UNIT, Array, Colors, Points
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


def worst_served(points: WeightedPoints, fit: Fit, limit: OutlierLimit) -> Iterator[Array]:
    """Yields the middle of each badly served cluster, the worst first, as if each got an entry."""
    if not len(fit.far.colors):
        return
    visible = max(limit.least, limit.times_mean * fit.mean_error)
    places = points.project(fit.far.colors).astype(np.int64)
    hue_errors = _hue_errors(places, fit.centres[fit.far.centres].astype(np.int64))
    is_seen = hue_errors > visible
    places, hue_errors, pixels = places[is_seen], hue_errors[is_seen], fit.far.pixels[is_seen]
    boxes = np.unique(
        places // int(math.sqrt(visible)) @ [1, 1 << 12, 1 << 24, 1 << 36], return_inverse=True
    )[1]
    # These floats are all whole numbers, so their products are exact in any order.
    axes, weights = places.T.astype(np.float64, order="C"), pixels.astype(np.float64)
    squares = np.einsum("ij,ij->j", axes, axes)
    excess = hue_errors - visible
    while len(harms := np.bincount(boxes, weights * excess)) and harms[worst := harms.argmax()]:
        members = ((boxes == worst) & (excess > 0)).nonzero()[0]
        own = weights[members]
        middle = np.rint(axes.take(members, axis=1) @ own / np.add.reduce(own))
        beyond = squares - (2 * middle) @ axes + (middle @ middle - visible)
        if np.add.reduce(weights, where=beyond < 0) >= _LEAST_PIXELS:
            yield middle
            np.minimum(excess, np.maximum(beyond, 0), out=excess)
        excess[members] = 0


def _hue_errors(own: Array, shown: Array) -> Array:
    """Returns squared errors of colour, in which another hue counts more than a paler one."""
    a, b, shown_a, shown_b = own[:, 1], own[:, 2], shown[:, 1], shown[:, 2]
    errors = (a - shown_a) ** 2 + (b - shown_b) ** 2
    of_chroma = (np.sqrt(a * a + b * b) - np.sqrt(shown_a * shown_a + shown_b * shown_b)) ** 2
    return of_chroma + _HUE_WEIGHT * (errors - of_chroma)


def serve_worst(
    points: WeightedPoints, fit: Fit, movable: Array, limit: OutlierLimit
) -> tuple[Points, Array]:
    """Moves the entries that are missed least to the worst-served clusters, and pins them."""
    centres, movable = fit.centres.copy(), movable.copy()
    idle, colors = _for_idle_entries(fit, movable)
    centres[idle] = points.project(colors)
    most = math.ceil(np.count_nonzero(movable) / _ENTRIES_PER_DETAIL + 0.3)
    details = list(itertools.islice(worst_served(points, fit, limit), most))
    if not details:
        return centres, movable
    gaps = _squared_gaps(centres)
    nearest = gaps.min(axis=1)
    for detail in details:
        opaque = points.is_opaque(centres)
        spare = movable & ~opaque if np.count_nonzero(opaque) == 1 else movable
        least_missed = np.where(spare, (fit.weights + 1) * nearest, np.inf).argmin()
        neighbours = gaps[:, least_missed] == nearest
        centres[least_missed] = detail
        movable[least_missed] = False
        gaps[:, least_missed] = np.inf
        nearest[neighbours] = gaps[neighbours].min(axis=1)
    return centres, movable


def without_idle(
    points: WeightedPoints, colors: Colors, movable: Array, allowed: Callable[[Colors], Colors]
) -> Colors:
    """Replaces entries that rounding has made duplicates, or has left with no pixel."""
    colors = colors.copy()
    for _ in range(_MOST_REPAIRS):
        idle, worst = _for_idle_entries(points.fit(colors), movable)
        if np.array_equal(colors[idle], allowed(worst)):
            break
        colors[idle] = allowed(worst)
    return colors


def _for_idle_entries(fit: Fit, movable: Array) -> tuple[Array, Colors]:
    """Returns entries that no pixel takes, and for each the worst colour of another entry."""
    idle = np.flatnonzero(movable & (fit.weights == 0))
    worst = np.sort(fit.worst[fit.worst >= 1 << 32])[::-1][: len(idle)].astype(np.uint32)
    return idle[: len(worst)], worst


def _squared_gaps(centres: Points) -> Array:
    """Returns the squared distance between each two entries, which is exact in a float."""
    axes = centres.T.astype(np.float64, order="C")
    squares = (axes * axes).sum(axis=0)
    gaps = np.einsum("ki,kj->ij", axes, -2 * axes)
    gaps += squares
    gaps += squares[:, None]
    np.fill_diagonal(gaps, np.inf)
    return gaps
