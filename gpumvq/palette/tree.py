"""Minimum variance partitioning.

A box of histogram bins has one marginal an axis. Otsu's threshold on a marginal is the cut that
removes the most squared error along that axis, and a box's cut is the best over its axes. The box
whose cut gains most is cut, again and again, until there are enough boxes or none can be cut.

Cutting box by box would spend all its time on NumPy's cost per call. A box is cut exactly when the
least gain on its path from the root is among the largest, so each round cuts every box for which
that may hold, and a priority queue then replays the true order over the gains.
"""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumvq import backends
from gpumvq.backends.protocol import Backend, Boxes
from gpumvq.color import Array
from gpumvq.errors import InputError, WrongTypeError
from gpumvq.options.rules import whole


@dataclass(frozen=True, eq=False)
class Partition:
    """A histogram's bins, divided among the leaves of a k-d tree."""

    labels: NDArray[np.int32]  # each bin's leaf, from 0, in the shape of the counts
    centroids: NDArray[np.float64]  # each leaf's mean, in bins: leaves × axes


@dataclass(frozen=True)
class Tree:
    leaf_of_cell: NDArray[np.int32]
    leaves: int
    cuts: list[tuple[int, int, int]]  # leaf, axis, last bin it keeps; the rest is the next new leaf


def partition(counts: ArrayLike, k: int) -> Partition:
    """Divides an N-d histogram into `k` boxes, or as many as it has occupied bins."""
    k = whole("k", k, 1, 2**31 - 1)
    counts = np.asarray(counts)
    occupied, weights = _occupied_bins(counts)
    tree = grow(backends.cpu(1), occupied.astype(np.int32), weights, k)

    boxes = [[slice(0, side) for side in counts.shape]]
    for leaf, axis, last_kept in tree.cuts:
        boxes.append(boxes[leaf].copy())
        boxes[-1][axis] = slice(last_kept + 1, boxes[leaf][axis].stop)
        boxes[leaf][axis] = slice(boxes[leaf][axis].start, last_kept + 1)
    labels = np.empty(counts.shape, np.int32)
    for leaf, box in enumerate(boxes):
        labels[tuple(box)] = leaf
    mass = counts[tuple(occupied.T)].astype(np.float64)
    sums = np.stack([np.bincount(tree.leaf_of_cell, mass * bins) for bins in occupied.T], axis=1)
    return Partition(labels, sums / np.bincount(tree.leaf_of_cell, mass)[:, None])


def _occupied_bins(counts: Array) -> tuple[Array, Array]:
    if counts.dtype.kind not in "buif":
        raise WrongTypeError(f"counts must be an array of numbers, not of dtype {counts.dtype}")
    if counts.ndim == 0:
        raise InputError("counts must have at least one axis")
    positions = np.flatnonzero(counts != 0)
    values = counts.ravel()[positions].astype(np.float64)
    if not len(values):
        raise InputError("counts is empty: it has no bin above zero")
    if not np.isfinite(values).all() or values.min() < 0:
        raise InputError("counts must not be negative, NaN or infinite")
    # Sums are exact integers. Other weights are scaled by a power of two, as far as int64 allows.
    room = 2.0**61 / sum(counts.shape)
    if values.sum() > room or (values != np.rint(values)).any():
        values = np.maximum(
            1, np.rint(np.ldexp(values, int(np.log2(room) - np.log2(values.sum())) - 1))
        )
    return np.column_stack(np.unravel_index(positions, counts.shape)), values.astype(np.int64)


def grow(
    backend: Backend,
    bins: NDArray[np.int32],
    weights: Array,
    leaves: int,
    roots: Array | None = None,
) -> Tree:
    """The tree over cells at `bins` (N × axes). `roots` starts each cell in box 0 or box 1."""
    roots = np.zeros(len(bins), np.int32) if roots is None else roots.astype(np.int32)
    root_count = int(roots.max()) + 1
    boxes = backend.boxes(bins, weights, roots)
    nodes = _Nodes(boxes, root_count, bins.shape[1], int(bins.max()))
    wanted = min(leaves, len(bins)) - root_count
    while wanted > 0:
        priority = nodes.priority
        bar = np.partition(priority, -wanted)[-wanted] if wanted < len(priority) else 0
        chosen = np.flatnonzero((priority >= bar) & (priority > 0) & (nodes.child < 0))
        if not len(chosen):
            break
        nodes.cut(chosen)
    leaf_of_node, cuts = _replay(nodes, root_count, wanted)
    return Tree(leaf_of_node.take(boxes.nodes()), root_count + len(cuts), cuts)


class _Nodes:
    """Every box looked at so far, with its best cut and the bounds of its occupied bins."""

    def __init__(self, boxes: Boxes, roots: int, axes: int, last_bin: int) -> None:
        self._boxes = boxes
        self.gain, self.priority = np.empty((2, 0))
        self.axis, self.last_kept = np.empty((2, 0), np.int64)
        self.child: Array = np.empty(0, np.int64)
        self.low, self.high = np.empty((2, 0, axes), np.int64)
        # A cut that moves nothing yields the roots' marginals.
        stay = np.array([(0, last_bin, root) for root in range(roots)], np.int32)
        low = np.zeros((roots, axes), np.int64)
        self._add(stay, low, low + last_bin, np.full(roots, np.inf))

    def cut(self, chosen: Array) -> None:
        axis, last_kept, pairs = self.axis[chosen], self.last_kept[chosen], np.arange(len(chosen))
        self.child[chosen] = len(self.child) + 2 * pairs
        cuts = np.full((len(self.child), 3), -1, np.int32)
        cuts[chosen] = np.column_stack([axis, last_kept, self.child[chosen]])
        parents = chosen.repeat(2)
        low, high = self.low[parents], self.high[parents]
        high[2 * pairs, axis], low[2 * pairs + 1, axis] = last_kept, last_kept + 1
        self._add(cuts, low, high, self.priority[parents])

    def _add(self, cuts: NDArray[np.int32], low: Array, high: Array, ceiling: Array) -> None:
        lengths = (high - low + 1).ravel()
        starts = np.cumsum(lengths) - lengths
        offsets = np.concatenate([np.zeros_like(self.low), starts.reshape(low.shape) - low])
        marginals = self._boxes.split(cuts, offsets, int(lengths.sum()))
        gains, kept, first, last = (a.reshape(low.shape) for a in best_cuts(marginals, starts))
        # Between axes, a tie goes to the last, as in DIPlib.
        rows, axis = np.arange(len(low)), low.shape[1] - 1 - gains[:, ::-1].argmax(axis=1)
        self.gain = np.concatenate([self.gain, gains[rows, axis]])
        self.priority = np.concatenate([self.priority, np.minimum(gains[rows, axis], ceiling)])
        self.axis = np.concatenate([self.axis, axis])
        self.last_kept = np.concatenate([self.last_kept, (low + kept)[rows, axis]])
        self.child = np.concatenate([self.child, np.full(len(low), -1)])
        self.low = np.concatenate([self.low, low + first])
        self.high = np.concatenate([self.high, low + last])


def best_cuts(marginals: Array, starts: Array) -> tuple[Array, Array, Array, Array]:
    """Otsu's threshold for marginals laid end to end, none of them empty.

    Returns for each the squared error removed, the last bin below the cut (the lowest of equals),
    and the first and last occupied bins. With one occupied bin the gain is 0.
    """
    # Only occupied bins are scored: an empty one ties with the bin before it.
    occupied = np.flatnonzero(marginals)
    firsts = np.searchsorted(occupied, starts)
    ends = np.append(firsts[1:], len(occupied))
    owner = np.arange(len(starts)).repeat(ends - firsts)
    bins, weights = occupied - starts[owner], marginals[occupied]

    def running_and_total(values: Array) -> tuple[Array, Array]:
        running = np.cumsum(values)
        running = (running - (running[firsts] - values[firsts])[owner]).astype(np.float64)
        return running, running[ends - 1][owner]

    below, count = running_and_total(weights)
    moment_below, moment = running_and_total(weights * bins)
    spread = moment_below * count - moment * below
    gains = spread * spread / np.maximum(below * (count - below) * count, 1)
    gains[ends - 1] = 0
    best = np.maximum.reduceat(gains, firsts)
    winners = np.flatnonzero(gains == best[owner])
    return best, bins[winners[np.searchsorted(winners, firsts)]], bins[firsts], bins[ends - 1]


def _replay(
    nodes: _Nodes, roots: int, wanted: int
) -> tuple[NDArray[np.int32], list[tuple[int, int, int]]]:
    """The cuts in the order of the priority queue, and the leaf that each node ends up in."""
    gain, child = nodes.gain.tolist(), nodes.child.tolist()
    axis, last_kept = nodes.axis.tolist(), nodes.last_kept.tolist()
    queue = sorted((-gain[root], root, root) for root in range(roots))
    cuts: list[tuple[int, int, int]] = []
    while len(cuts) < wanted and queue[0][0] < 0:
        _, leaf, node = queue[0]
        lower, upper = child[node], child[node] + 1
        heapq.heapreplace(queue, (-gain[lower], leaf, lower))
        heapq.heappush(queue, (-gain[upper], roots + len(cuts), upper))
        cuts.append((leaf, axis[node], last_kept[node]))
    leaf_of_node = np.full(len(gain), -1, np.int32)
    leaf_of_node[[node for _, _, node in queue]] = [leaf for _, leaf, _ in queue]
    # Boxes that were cut ahead of need hand their leaf down.
    heirs = np.flatnonzero(leaf_of_node >= 0)
    while len(heirs := heirs[nodes.child[heirs] >= 0]):
        children = (nodes.child[heirs, None] + [0, 1]).ravel()
        leaf_of_node[children] = leaf_of_node[heirs].repeat(2)
        heirs = children
    return leaf_of_node, cuts
