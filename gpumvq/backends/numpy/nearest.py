"""Finds the nearest entry of a search list, as in kernels/common/metric.h."""

import numpy as np

from gpumvq import cancellation
from gpumvq.color import Array, NDArray, Points

_DIRECT_PAIRS = 1 << 16  # so many distances fit in the cache
_DIRECT_ENTRIES = 256


class NearestEntries:
    """Finds each point's nearest entry in a search list. Ties go to the lowest index."""

    def __init__(self, search: NDArray[np.int32]) -> None:
        # All are whole numbers far below 2**53, so float64 is exact in any order of summing.
        self._listed = search.take(np.argsort(search[4]), axis=1).astype(np.float64)
        self._terms = _terms(self._listed)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        if self._listed.shape[1] <= _DIRECT_ENTRIES:
            return self._listed[4].take(_best_of(points, self._terms)).astype(np.int32)
        indices = np.empty(len(points), np.int32)
        pending = [(np.arange(len(points)), self._listed)] if len(points) else []
        while pending:
            cancellation.check()
            members, entries = pending.pop()
            group = points.take(members, axis=0)
            if entries.shape[1] > _DIRECT_ENTRIES:
                low, high = group.min(axis=0), group.max(axis=0)
                entries = _rivals(entries, low, high)
                if entries.shape[1] > _DIRECT_ENTRIES and len(group) > 128 and (low < high).any():
                    axis = (high - low).argmax()
                    lower = group[:, axis] <= (low[axis] + high[axis]) // 2
                    pending += [(members[lower], entries), (members[~lower], entries)]
                    continue
            indices[members] = entries[4, _best_of(group, _terms(entries))]
        return indices


def _rivals(entries: Array, low: Array, high: Array) -> Array:
    """Returns the entries that can be nearest somewhere in a box, as in kernels/cpu/group.h."""
    distances = ((entries[:4] - ((low + high) / 2)[:, None]) ** 2).sum(axis=0)
    pivot = distances.argmin()
    lean = (high - low) @ abs(entries[:4] - entries[:4, pivot, None])
    return entries[:, distances - distances[pivot] <= lean]


def _terms(entries: Array) -> Array:
    # |p - e|² ranks the entries as |e|² - 2 p·e does, and that is one matrix product.
    return np.vstack([-2 * entries[:4], (entries[:4] ** 2).sum(axis=0)])


def _best_of(points: Points, terms: Array) -> Array:
    rows = np.ones((len(points), 5))
    rows[:, :4] = points
    best = np.empty(len(points), np.intp)
    step = max(1, _DIRECT_PAIRS // terms.shape[1])
    for start in range(0, len(points), step):
        best[start : start + step] = (rows[start : start + step] @ terms).argmin(axis=1)
    return best
