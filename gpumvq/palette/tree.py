"""Minimum variance partitioning.

A box of histogram bins has one marginal an axis. Otsu's threshold on a marginal is the cut that
removes the most squared error along that axis, and a box's cut is the best over its axes. The box
whose cut gains most is cut, again and again, until there are enough boxes or none can be cut.

Cutting box by box would spend all its time on NumPy's cost per call. A box is cut exactly when the
least gain on its path from the root is among the largest, so each round cuts every new box for
which that may hold. Where the order matters, a priority queue then replays it over the gains.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumvq import backends
from gpumvq.backends.points import Boxes
from gpumvq.backends.protocol import Host
from gpumvq.color import Array
from gpumvq.errors import InputError, WrongTypeError
from gpumvq.options.rules import whole


@dataclass(frozen=True, eq=False)
class Partition:
    """A histogram's bins, divided among the leaves of a k-d tree."""

    labels: NDArray[np.int32]  # each bin's leaf, from 0, in the shape of the counts
    centroids: NDArray[np.float64]  # each leaf's mean, in bins: leaves × axes


Cut = tuple[int, int, int]  # leaf, axis, last bin it keeps; the rest is the next new leaf


def partition(counts: ArrayLike, k: int) -> Partition:
    """Divides an N-d histogram into `k` boxes, or as many as it has occupied bins."""
    k = whole("k", k, 1, 2**31 - 1)
    counts = np.asarray(counts)
    occupied, weights = _occupied_bins(counts)
    leaf_of_cell, cuts = divide(backends.cpu(1), occupied.astype(np.int32), weights, k)

    boxes = [[slice(0, side) for side in counts.shape]]
    for leaf, axis, last_kept in cuts:
        boxes.append(boxes[leaf].copy())
        boxes[-1][axis] = slice(last_kept + 1, boxes[leaf][axis].stop)
        boxes[leaf][axis] = slice(boxes[leaf][axis].start, last_kept + 1)
    labels = np.empty(counts.shape, np.int32)
    for leaf, box in enumerate(boxes):
        labels[tuple(box)] = leaf
    mass = counts[tuple(occupied.T)].astype(np.float64)
    sums = np.stack([np.bincount(leaf_of_cell, mass * bins) for bins in occupied.T], axis=1)
    return Partition(labels, sums / np.bincount(leaf_of_cell, mass)[:, None])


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


def divide(
    host: Host, bins: NDArray[np.int32], weights: Array, leaves: int, roots: Array | None = None
) -> tuple[NDArray[np.int32], list[Cut]]:
    """The leaf of each cell at `bins` (N × axes), and the cuts. `roots` is each one's first box."""
    nodes = np.zeros(len(bins), np.int32) if roots is None else roots.copy()
    shape = int(nodes.max()) + 1, bins.shape[1], int(bins.max())
    tree = Tree(host.boxes(bins, weights, nodes), *shape, min(leaves, len(bins)))
    leaf_of_node, cuts = tree.replay()
    return leaf_of_node.take(nodes), cuts


class _Generation(NamedTuple):
    """The boxes that one round makes, each with its best cut."""

    gain: Array
    priority: Array  # the least gain on its path from the root
    axis: Array
    last_kept: Array
    mean: Array  # boxes × axes, in bins
    root: Array
    child: Array  # the lower one, or -1


class Tree:
    """Every box that was looked at: the roots, and then each pair of children."""

    def __init__(
        self, boxes: Boxes, roots: int, axes: int, last_bin: int, leaves: int, rounds: int = 2**31
    ) -> None:
        """After so many `rounds` of cuts it stops as soon as it has enough leaves."""
        self._roots, self._wanted = roots, leaves - roots
        # A cut that moves nothing yields the roots' marginals.
        cuts = np.array([(0, last_bin, root) for root in range(roots)], np.int32)
        bounds = np.zeros((2, roots, axes), np.int64)
        bounds[1] = last_bin
        root, ceiling, priorities = np.arange(roots), np.full(roots, np.inf), np.empty(0)
        generations: list[_Generation] = []
        while True:
            older = len(priorities)
            gain, axis, last_kept, mean, bounds = _look_into(boxes, cuts, bounds, older)
            priority = np.minimum(gain, ceiling)
            priorities = np.concatenate([priorities, priority])
            cuts = np.empty((len(priorities), 3), np.int32)
            cuts.fill(-1)
            newest = cuts[older:]
            newest[:, 0], newest[:, 1], child = axis, last_kept, newest[:, 2]
            generations.append(_Generation(gain, priority, axis, last_kept, mean, root, child))
            chosen = self._worth_cutting(priority, priorities)
            if not len(chosen) or (len(generations) > rounds and len(priorities) >= 2 * leaves):
                break
            count, parents, edge = len(chosen), chosen.repeat(2), last_kept[chosen]
            child[chosen] = np.arange(len(priorities), len(priorities) + 2 * count, 2)
            bounds, root, ceiling = bounds.take(parents, axis=1), root[parents], priority[parents]
            lower = np.arange(0, 2 * count * axes, 2 * axes) + axis[chosen]
            bounds[1].put(lower, edge)
            bounds[0].put(lower + axes, edge + 1)
        self._nodes = _Generation(*map(np.concatenate, zip(*generations, strict=True)))

    def _worth_cutting(self, newest: Array, priorities: Array) -> Array:
        """The bar only rises, so a box that is passed over once is never cut."""
        if self._wanted >= len(priorities):
            return newest.nonzero()[0]
        bar = np.partition(priorities, -self._wanted)[-self._wanted] if self._wanted > 0 else np.inf
        return ((newest >= bar) & (newest > 0)).nonzero()[0]

    def leaves(self) -> tuple[Array, Array]:
        """Each leaf's mean, in bins, and its root."""
        nodes = self._nodes
        cut = (nodes.child >= 0).nonzero()[0]
        cut = cut[(-nodes.priority[cut]).argsort(kind="stable")[: self._wanted]]
        is_leaf = np.arange(len(nodes.child)) < self._roots
        is_leaf[nodes.child[cut]] = is_leaf[nodes.child[cut] + 1] = True
        is_leaf[cut] = False
        return nodes.mean[is_leaf], nodes.root[is_leaf]

    def replay(self) -> tuple[NDArray[np.int32], list[Cut]]:
        """The leaf that each node ends up in, and the cuts in the order of the priority queue."""
        nodes, roots = self._nodes, self._roots
        gain, child = nodes.gain.tolist(), nodes.child.tolist()
        axis, last_kept = nodes.axis.tolist(), nodes.last_kept.tolist()
        queue = sorted((-gain[root], root, root) for root in range(roots))
        cuts: list[Cut] = []
        while len(cuts) < self._wanted and queue[0][0] < 0:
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


def _look_into(
    boxes: Boxes, cuts: NDArray[np.int32], bounds: Array, older: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Makes the cuts, and gives each new box's gain, axis, last kept bin, mean and tight bounds.

    `bounds` are the first and last bins, 2 × boxes × axes.
    """
    _, count, axes = bounds.shape
    low = bounds[0].ravel()
    lengths = bounds[1].ravel() - low + 1
    ends = lengths.cumsum()
    starts, offsets = ends - lengths, np.zeros((older + count, axes), np.int64)
    np.subtract(starts, low, out=offsets[older:].ravel())
    gains, mean, bins = best_cuts(boxes.split(cuts, offsets, int(ends[-1])), starts)
    bins += low
    mean += low
    # Between axes, a tie goes to the last, as in DIPlib.
    axis = axes - 1 - gains.reshape(count, axes)[:, ::-1].argmax(axis=1)
    best, shape = np.arange(0, count * axes, axes) + axis, (count, axes)
    return gains[best], axis, bins[0][best], mean.reshape(shape), bins[1:].reshape(2, *shape)


def best_cuts(marginals: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Otsu's threshold for marginals laid end to end, none of them empty.

    Returns for each the squared error removed; its mean; and three bins, which are the last below
    the cut (the lowest of equals) and the first and last occupied. With one, the gain is 0.
    """
    # Only occupied bins are scored: an empty one ties with the bin before it.
    occupied = (marginals != 0).nonzero()[0]
    places = np.empty((3, len(starts)), np.intp)
    places[1] = firsts = occupied.searchsorted(starts)
    lasts = places[2]
    lasts[:-1], lasts[-1] = firsts[1:], len(occupied)
    sizes = lasts - firsts
    lasts -= 1
    bins, sums = occupied - starts.repeat(sizes), np.empty((2, len(occupied)), np.int64)
    sums[0] = weights = marginals.take(occupied)
    np.multiply(weights, bins, out=sums[1])
    totals = np.add.reduceat(sums, firsts, axis=1)
    for row, total in zip(sums, totals, strict=True):
        row[firsts[1:]] -= total[:-1]  # so that the running sums start anew
    running, totals = sums.cumsum(axis=1, out=sums).astype(np.float64), totals.astype(np.float64)
    wholes = totals.repeat(sizes, axis=1)
    below, count = running[0], wholes[0]
    gains, scale = running[1] * count, count - below
    gains -= wholes[1] * below
    gains *= gains
    scale *= below
    scale *= count
    gains /= np.maximum(scale, 1, out=scale)
    best = np.maximum.reduceat(gains, firsts)
    winners = (gains == best.repeat(sizes)).nonzero()[0]
    places[0] = winners[winners.searchsorted(firsts)]
    return best, totals[1] / totals[0], bins.take(places)
