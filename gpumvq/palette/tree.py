"""Divides a histogram into the boxes of a k-d tree, by minimum variance partitioning.

A box of histogram bins has one marginal an axis. Otsu's threshold on a marginal is the cut that
removes the most squared error along that axis, and a box's cut is the best over its axes. The box
whose cut gains most is cut, again and again, until there are enough boxes or none can be cut.

Cutting box by box would spend all its time on NumPy's cost per call. A box is cut exactly when the
least gain on its path from the root is among the largest, so each round cuts every new box for
which that may hold. Where the order matters, a priority queue then replays it over the gains.

The trees of a batch grow as one forest, and share each round.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gpumvq import lockstep
from gpumvq.backends.points import Boxes, Cuts
from gpumvq.backends.protocol import Host
from gpumvq.color import Array, NDArray
from gpumvq.palette.otsu import otsu_thresholds

Cut = tuple[int, int, int]  # leaf, axis, last bin it keeps; the rest is the next new leaf


def divide(
    host: Host, bins: NDArray[np.int32], weights: Array, leaves: int, roots: Array | None = None
) -> tuple[NDArray[np.int32], list[Cut]]:
    """Returns the leaf of each cell at `bins` (N × axes), and the cuts.

    `roots` is each one's first box.
    """
    nodes = np.zeros(len(bins), np.int32) if roots is None else roots.copy()
    shape = int(nodes.max()) + 1, bins.shape[1], int(bins.max())
    request = TreeRequest(host.boxes(bins, weights, nodes), *shape, min(leaves, len(bins)))
    leaf_of_node, cuts = Forest([request]).replay()
    return leaf_of_node.take(nodes), cuts


class TreeRequest(NamedTuple):
    """Says which tree to grow. After so many `rounds`, it stops as soon as it has enough leaves."""

    boxes: Boxes
    roots: int
    axes: int
    last_bin: int
    leaves: int
    rounds: int = 2**31


def leaves_of(request: TreeRequest) -> tuple[Array, Array]:
    """Grows a tree, with those of the other images. Returns each leaf's mean and its root."""
    return lockstep.together(_leaves_of_all, request, lockstep.Wait.LONGEST)


def _leaves_of_all(requests: list[TreeRequest]) -> list[tuple[Array, Array]]:
    found: dict[int, tuple[Array, Array]] = {}
    for axes in {request.axes for request in requests}:
        numbers = [number for number, request in enumerate(requests) if request.axes == axes]
        forest = Forest([requests[number] for number in numbers])
        found |= dict(zip(numbers, forest.leaves(), strict=True))
    return [found[number] for number in range(len(requests))]


class _Generation(NamedTuple):
    """Holds the boxes that one round makes, each with its best cut."""

    gain: Array
    priority: Array  # the least gain on its path from the root
    axis: Array
    last_kept: Array
    mean: Array  # boxes × axes, in bins
    root: Array
    child: Array  # the lower one, or -1


class Forest:
    """Holds every box that was looked at: all the roots, and then each pair of children.

    Within a round, the boxes lie in the order of their trees.
    """

    def __init__(self, trees: list[TreeRequest]) -> None:
        """Grows the trees, which have the same number of axes."""
        self._trees = trees
        self._first_roots = np.cumsum([0, *(tree.roots for tree in trees)])
        self._priorities = [np.empty(0)] * len(trees)  # Each tree has those of all its boxes.
        roots, axes = int(self._first_roots[-1]), trees[0].axes
        bounds = np.zeros((2, roots, axes), np.int64)
        # A cut that moves nothing yields the roots' marginals, and gives them their numbers.
        all_cuts = []
        for tree, first in zip(trees, self._first_roots.tolist(), strict=False):
            own = range(first, first + tree.roots)
            all_cuts.append(np.array([(0, tree.last_bin, root) for root in own], np.int32))
            bounds[1, own] = tree.last_bin
        root, ceiling = np.arange(roots), np.full(roots, np.inf)
        growing, size = list(range(len(trees))), 0
        generations: list[_Generation] = []
        while True:
            all_boxes = [trees[number].boxes for number in growing]
            gain, axis, last_kept, mean, bounds = _cut_and_score(all_boxes, all_cuts, bounds, size)
            priority = np.minimum(gain, ceiling)
            older, size = size, size + len(gain)
            cuts = np.full((size, 3), -1, np.int32)
            newest = cuts[older:]
            newest[:, 0], newest[:, 1], child = axis, last_kept, newest[:, 2]
            generations.append(_Generation(gain, priority, axis, last_kept, mean, root, child))
            growing, chosen = self._worth_cutting(growing, priority, root, len(generations))
            if not growing:
                break
            count, parents, edge = len(chosen), chosen.repeat(2), last_kept[chosen]
            child[chosen] = np.arange(size, size + 2 * count, 2)
            bounds, root, ceiling = bounds.take(parents, axis=1), root[parents], priority[parents]
            lower = np.arange(0, 2 * count * axes, 2 * axes) + axis[chosen]
            bounds[1].put(lower, edge)
            bounds[0].put(lower + axes, edge + 1)
            all_cuts = [cuts] * len(growing)
        self._nodes = _Generation(*map(np.concatenate, zip(*generations, strict=True)))

    def _worth_cutting(
        self, growing: list[int], newest: Array, root: Array, rounds: int
    ) -> tuple[list[int], Array]:
        """Returns the trees that go on, and which of the newest boxes they cut.

        A tree's bar only rises, so a box that is passed over once is never cut.
        """
        # A tree's roots may be out of order among themselves, but not with those of another.
        starts = root.searchsorted(self._first_roots)
        bars = np.full(len(self._trees), np.inf)
        for number in growing:
            tree, own = self._trees[number], newest[starts[number] : starts[number + 1]]
            self._priorities[number] = priorities = np.concatenate([self._priorities[number], own])
            wanted = tree.leaves - tree.roots
            if wanted >= len(priorities):
                bars[number] = 0
            elif wanted > 0 and not (rounds > tree.rounds and len(priorities) >= 2 * tree.leaves):
                bars[number] = np.partition(priorities, -wanted)[-wanted]
        chosen = ((newest >= bars.repeat(starts[1:] - starts[:-1])) & (newest > 0)).nonzero()[0]
        firsts = chosen.searchsorted(starts).tolist()
        return [number for number in growing if firsts[number] < firsts[number + 1]], chosen

    def leaves(self) -> list[tuple[Array, Array]]:
        """Returns for each tree the means of its leaves, in bins, and their roots."""
        nodes = self._nodes
        tree_of = np.arange(len(self._trees)).repeat(np.diff(self._first_roots)).take(nodes.root)
        by_tree = tree_of.argsort(kind="stable")
        ends = np.bincount(tree_of).cumsum()
        is_leaf = np.arange(len(nodes.child)) < self._first_roots[-1]
        found = []
        for number, own in enumerate(np.split(by_tree, ends[:-1])):
            tree = self._trees[number]
            cut = own[nodes.child[own] >= 0]
            cut = cut[(-nodes.priority[cut]).argsort(kind="stable")[: tree.leaves - tree.roots]]
            lower = nodes.child[cut]
            is_leaf[lower] = True
            is_leaf[lower + 1] = True
            is_leaf[cut] = False
            leaves = own[is_leaf[own]]
            roots = nodes.root[leaves] - self._first_roots[number]
            found.append((nodes.mean.take(leaves, axis=0), roots))
        return found

    def replay(self) -> tuple[NDArray[np.int32], list[Cut]]:
        """Returns each node's leaf and the cuts in the order of their gains, for a single tree."""
        (tree,) = self._trees
        nodes, roots = self._nodes, tree.roots
        gain, child = nodes.gain.tolist(), nodes.child.tolist()
        axis, last_kept = nodes.axis.tolist(), nodes.last_kept.tolist()
        queue = sorted((-gain[root], root, root) for root in range(roots))
        cuts: list[Cut] = []
        while len(cuts) < tree.leaves - roots and queue[0][0] < 0:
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


def _cut_and_score(
    all_boxes: list[Boxes], cuts: list[Cuts], bounds: Array, older: int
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
    marginals = all_boxes[0].split(all_boxes, cuts, offsets, int(ends[-1]))
    gains, mean, bins = otsu_thresholds(marginals, starts)
    bins += low
    mean += low
    # Between axes, a tie goes to the last, as in DIPlib.
    axis = axes - 1 - gains.reshape(count, axes)[:, ::-1].argmax(axis=1)
    best, shape = np.arange(0, count * axes, axes) + axis, (count, axes)
    return gains[best], axis, bins[0][best], mean.reshape(shape), bins[1:].reshape(2, *shape)
