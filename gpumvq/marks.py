"""Small marks of a distinct hue. They weigh nothing in a sum of errors, yet the eye finds them."""

import math

import numpy as np

from gpumvq.cloud import Cloud
from gpumvq.color import UNIT, Array, Points

_LEAST_HUE_ERROR = 0.06 * UNIT  # at 256 entries; twice that at 16, where an entry is dear
_TIMES_USUAL_ERROR = 3.5
_LEAST_PIXELS = 6  # fewer are sensor noise
_MOST_ENTRIES = 1024  # a larger palette reaches every mark unaided


def rescue_marks(cloud: Cloud, centres: Points, movable: Array) -> tuple[Points, Array]:
    """Moves the entries that are missed least onto marks, and fixes them there."""
    free = int(movable.sum())
    if not 4 <= free <= _MOST_ENTRIES:
        return centres, movable
    labels, distances = cloud.nearest(centres)
    marks = _find_marks(cloud, centres[labels], distances, free)
    if not marks:
        return centres, movable
    centres, movable = centres.copy(), movable.copy()
    weights = np.bincount(labels, cloud.weights, len(centres))
    gaps = sum((axis[:, None] - axis) ** 2 for axis in centres.T.astype(np.float64))
    gaps = gaps + np.diag(np.full(len(centres), np.inf))
    for mark in marks:
        opaque = cloud.is_opaque(centres)
        spare = movable & ~(opaque & (opaque.sum() == 1))
        victim = np.where(spare, (weights + 1) * gaps.min(axis=1), np.inf).argmin()
        centres[victim], movable[victim], gaps[:, victim] = mark, False, np.inf
    return centres, movable


def _find_marks(cloud: Cloud, shown: Points, distances: Array, entries: int) -> list[Array]:
    most = max(entries // 16, 1 + (entries >= 12))
    least = _LEAST_HUE_ERROR**2 * max(1, 16 / math.sqrt(entries))
    bar = max(least, _TIMES_USUAL_ERROR**2 * cloud.mean_error(distances))
    far = np.flatnonzero(distances > bar)
    points, counts = cloud.points[far].astype(np.int64), cloud.cells.counts[far]
    hue_errors = ((points - shown[far])[:, 1:3] ** 2).sum(axis=1)
    marks: list[Array] = []
    for _ in range(most + 16):
        if len(marks) == most or hue_errors.max(initial=0) <= bar:
            break
        seed = hue_errors.argmax()
        offsets = ((points - points[seed]) ** 2).sum(axis=1)
        members = np.flatnonzero(offsets <= hue_errors[seed] // 9)
        if counts[members].sum() >= _LEAST_PIXELS:
            marks.append(points[members[counts[members].argmax()]])
            hue_errors = np.minimum(hue_errors, offsets)
        hue_errors[members] = 0
    return marks
