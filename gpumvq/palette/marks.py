"""Small marks of a distinct hue. They weigh nothing in a sum of errors, yet the eye finds them."""

import math

import numpy as np

from gpumvq.color import UNIT, Array, Points
from gpumvq.palette.points import WeightedPoints

_LEAST_HUE_ERROR = 0.06 * UNIT  # at 256 entries; twice that at 16, where an entry is dear
_TIMES_USUAL_ERROR = 3.5  # the tail of a photo's own errors ends about here
_ENTRIES_PER_MARK = 16  # marks may not starve the rest of the picture
_FEWEST_ENTRIES, _FEWEST_FOR_TWO = 4, 12  # a smaller palette cannot spare one entry, or two
_SPARE_TRIES = 16  # candidates that may turn out to be noise
_LEAST_PIXELS = 6  # fewer are sensor noise
_MOST_ENTRIES = 1024  # a larger palette reaches every mark unaided


def rescue_marks(points: WeightedPoints, centres: Points, movable: Array) -> tuple[Points, Array]:
    """Moves the entries that are missed least onto marks, and fixes them there."""
    free = int(movable.sum())
    if not _FEWEST_ENTRIES <= free <= _MOST_ENTRIES:
        return centres, movable
    labels, distances = points.nearest(centres)
    marks = _find_marks(points, centres[labels], distances, free)
    if not marks:
        return centres, movable
    centres, movable = centres.copy(), movable.copy()
    weights = np.bincount(labels, points.weights, len(centres))
    gaps = sum((axis[:, None] - axis) ** 2 for axis in centres.T.astype(np.float64))
    gaps = gaps + np.diag(np.full(len(centres), np.inf))
    for mark in marks:
        opaque = points.is_opaque(centres)
        spare = movable & ~(opaque & (opaque.sum() == 1))
        victim = np.where(spare, (weights + 1) * gaps.min(axis=1), np.inf).argmin()
        centres[victim], movable[victim], gaps[:, victim] = mark, False, np.inf
    return centres, movable


def _find_marks(
    points: WeightedPoints, shown: Points, distances: Array, entries: int
) -> list[Array]:
    most = max(entries // _ENTRIES_PER_MARK, 1 + (entries >= _FEWEST_FOR_TWO))
    least = _LEAST_HUE_ERROR**2 * max(1, 16 / math.sqrt(entries))
    bar = max(least, _TIMES_USUAL_ERROR**2 * points.mean_error(distances))
    far = np.flatnonzero(distances > bar)
    places, counts = points.coordinates[far].astype(np.int64), points.histogram.counts[far]
    hue_errors = ((places - shown[far])[:, 1:3] ** 2).sum(axis=1)
    marks: list[Array] = []
    for _ in range(most + _SPARE_TRIES):
        if len(marks) == most or hue_errors.max(initial=0) <= bar:
            break
        seed = hue_errors.argmax()
        offsets = ((places - places[seed]) ** 2).sum(axis=1)
        members = np.flatnonzero(offsets <= hue_errors[seed] // 9)  # a third of its error
        if counts[members].sum() >= _LEAST_PIXELS:
            marks.append(places[members[counts[members].argmax()]])
            hue_errors = np.minimum(hue_errors, offsets)
        hue_errors[members] = 0
    return marks
