"""Weighted points: the marginals of their boxes, and their nearest palette entries."""

import numpy as np
from numpy.typing import NDArray

from gpumvq.color import Array, Points

_DIRECT_PAIRS = 1 << 16  # so many distances fit in the cache
_DIRECT_ENTRIES = 256


class Boxes:
    def __init__(self, bins: Array, weights: Array, nodes: Array) -> None:
        self._bins, self._weights, self._nodes = np.ascontiguousarray(bins.T), weights, nodes

    def split(self, cuts: NDArray[np.int32], offsets: NDArray[np.int64], size: int) -> Array:
        moving = np.flatnonzero(cuts[self._nodes, 2] >= 0)
        axes, last_lower, children = cuts.T.take(self._nodes[moving], axis=1)
        self._nodes[moving] = children = children + (self._bins[axes, moving] > last_lower)
        marginals, weights = np.zeros(size, np.int64), self._weights[moving]
        for bins, offset in zip(self._bins, offsets.T, strict=True):
            np.add.at(marginals, offset[children] + bins[moving], weights)
        return marginals

    def nodes(self) -> NDArray[np.int32]:
        return self._nodes


class PointSet:
    def __init__(self, points: Points, weights: Array) -> None:
        self._points = points
        self._weighted = np.vstack([points.T * weights, weights])

    def cluster_sums(self, search: NDArray[np.int32], entries: int) -> NDArray[np.int64]:
        indices = Searcher(search).nearest(self._points)
        sums = np.zeros((5, entries), np.int64)
        for total, values in zip(sums, self._weighted, strict=True):
            np.add.at(total, indices, values)
        return sums.T

    def nearest(self, search: NDArray[np.int32]) -> tuple[Array, Array]:
        indices = Searcher(search).nearest(self._points)
        entries = np.zeros((search[4].max() + 1, 4), np.int32)
        entries[search[4]] = search[:4].T
        offsets = self._points - entries[indices]
        return indices, np.einsum("ij,ij->i", offsets, offsets)


class Searcher:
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
    """The entries that can be nearest somewhere in a box, as in kernels/cpu/group.h."""
    distances = ((entries[:4] - ((low + high) / 2)[:, None]) ** 2).sum(axis=0)
    champion = distances.argmin()
    lean = (high - low) @ abs(entries[:4] - entries[:4, champion, None])
    return entries[:, distances - distances[champion] <= lean]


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
