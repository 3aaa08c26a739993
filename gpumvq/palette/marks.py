"""Small marks of a distinct hue. They weigh nothing in a sum of errors, yet the eye finds them."""

import math

import numpy as np

from gpumvq.backends.points import Fit, OutlierLimit
from gpumvq.color import UNIT, Array, Points
from gpumvq.palette.points import WeightedPoints

_LEAST_HUE_ERROR = 0.06 * UNIT  # at 256 entries; twice that at 16, where an entry is dear
_TIMES_USUAL_ERROR = 12  # squared; the tail of a photo's own errors ends about here
_ENTRIES_PER_MARK = 16  # marks may not starve the rest of the picture
_FEWEST_ENTRIES, _FEWEST_FOR_TWO = 4, 12  # a smaller palette cannot spare one entry, or two
_SPARE_TRIES = 16  # candidates that may turn out to be noise
_LEAST_PIXELS = 6  # fewer are sensor noise
_MOST_ENTRIES = 1024  # a larger palette reaches every mark unaided


def where_to_look(movable: Array) -> OutlierLimit:
    free = int(movable.sum())
    if not _FEWEST_ENTRIES <= free <= _MOST_ENTRIES:
        return OutlierLimit()
    return OutlierLimit(int(_LEAST_HUE_ERROR**2 * max(1, 16 / math.sqrt(free))), _TIMES_USUAL_ERROR)


def rescue_marks(points: WeightedPoints, fit: Fit, movable: Array) -> tuple[Points, Array]:
    """Moves the entries that are missed least onto marks, and fixes them there."""
    marks = _find_marks(points, fit, movable) if len(fit.far.colors) else []
    if not marks:
        return fit.centres, movable
    centres, movable, gaps = fit.centres.copy(), movable.copy(), _squared_gaps(fit.centres)
    nearest = gaps.min(axis=1)
    for mark in marks:
        opaque = points.is_opaque(centres)
        spare = movable & ~opaque if np.count_nonzero(opaque) == 1 else movable
        victim = np.where(spare, (fit.weights + 1) * nearest, np.inf).argmin()
        neighbours = gaps[:, victim] == nearest
        centres[victim], movable[victim], gaps[:, victim] = mark, False, np.inf
        nearest[neighbours] = gaps[neighbours].min(axis=1)
    return centres, movable


def _squared_gaps(centres: Points) -> Array:
    """From each entry to each other. They are whole and far below 2**53, so every sum is exact."""
    axes = centres.T.astype(np.float64, order="C")
    squares = (axes * axes).sum(axis=0)
    gaps = np.einsum("ki,kj->ij", axes, -2 * axes)
    gaps += squares
    gaps += squares[:, None]
    np.fill_diagonal(gaps, np.inf)
    return gaps


def _find_marks(points: WeightedPoints, fit: Fit, movable: Array) -> list[Array]:
    entries = int(movable.sum())
    most = max(entries // _ENTRIES_PER_MARK, 1 + (entries >= _FEWEST_FOR_TWO))
    bar = max(where_to_look(movable).least, _TIMES_USUAL_ERROR * fit.mean_error)
    places, counts = points.project(fit.far.colors).astype(np.int64), fit.far.pixels
    hue_errors = ((places - fit.centres[fit.far.centres])[:, 1:3] ** 2).sum(axis=1)
    axes = np.ascontiguousarray(places.T)
    marks: list[Array] = []
    for _ in range(most + _SPARE_TRIES):
        if len(marks) == most or hue_errors.max(initial=0) <= bar:
            break
        seed = hue_errors.argmax()
        offsets = ((axes - axes[:, seed, None]) ** 2).sum(axis=0)
        members = np.flatnonzero(offsets <= hue_errors[seed] // 9)  # a third of its error
        if counts[members].sum() >= _LEAST_PIXELS:
            marks.append(places[members[counts[members].argmax()]])
            hue_errors = np.minimum(hue_errors, offsets)
        hue_errors[members] = 0
    return marks
