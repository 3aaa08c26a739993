"""Grows the k-d tree over weighted points. Its leaves seed k-means, or are the palette."""

from collections.abc import Iterator

import numpy as np

from gpumvq.backends.cells import CellCounts, Histogram, run_starts
from gpumvq.backends.points import LEAST_COORDINATE, Binning
from gpumvq.backends.protocol import Host
from gpumvq.backends.protocol.mapping import Leaves
from gpumvq.color import NO_COLORS, UNIT, Array, Colors, Points, count_distinct, unpack
from gpumvq.palette import TRANSPARENT, display_order, tree
from gpumvq.palette.points import WeightedPoints, design_metric

_COARSE_SHIFT, _FINE_SHIFT = 7, 4  # a bin of the tree is two levels, or a quarter of one
_CELLS_PER_LEAF = 8  # with fewer, coarse bins would merge cells that need leaves of their own
# These come after those of a balanced tree. Later ones move few seeds, and each is a wait on a GPU.
_SPARE_ROUNDS = 3
_NOWHERE: Points = np.empty((0, 4), np.int32)


def seeds(points: WeightedPoints, placed: Points, count: int, near: float, rough: bool) -> Points:
    """Returns the means of a tree's leaves, grown where the entries placed so far do not reach."""
    count, rounds = min(count, len(points)), (count - 1).bit_length() + _SPARE_ROUNDS
    for how in _binnings(points.census, count, rough, placed, near):
        shape = 1 + how.two_roots, how.axes, (UNIT - LEAST_COORDINATE) >> how.shift
        bins, roots = tree.leaves_of(tree.TreeRequest(points.set.boxes(how), *shape, count, rounds))
        if len(bins) == count:
            break
    means, unit = np.zeros((len(bins), 4), np.int32), points.metric.alpha_weight
    means[:, : how.axes] = np.rint((bins + 0.5) * (1 << how.shift) - 0.5) + LEAST_COORDINATE
    is_opaque = (roots == 0) & (points.census.opaque > 0)
    means[:, 3] = np.where(is_opaque, 255 * unit, means[:, 3].clip(unit, 254 * unit))
    return means


def leaf_palette(
    host: Host, cells: Histogram, bins: int, size: int, space: str
) -> tuple[Colors, Leaves]:
    """Returns the mean of each leaf's pixels, and the entry of each cell."""
    hidden, visible = cells.census.transparent, cells.visible()
    leaf = _leaf_of_each(host, visible, size - hidden, space)
    runs = run_starts(leaf)  # neighbouring cells mostly share a leaf
    fields = np.add.reduceat(visible.fields, runs, axis=1)
    sums = np.stack([np.bincount(leaf[runs], field) for field in fields])
    means = Histogram(NO_COLORS, sums).mean_colors()
    # Two leaves whose means round alike each take the colour of one of their own cells.
    while count_distinct(means) < len(means):
        _, group, sizes = np.unique(means, return_inverse=True, return_counts=True)
        first_cells = np.unique(leaf, return_index=True)[1]
        means = np.where(sizes[group] > 1, visible.mean_colors()[first_cells], means)
    colors = np.concatenate([TRANSPARENT[:hidden], means])
    order = display_order(colors)
    places = np.argsort(order).astype(np.uint16)
    labels = np.concatenate([places[:hidden], places[hidden:].take(leaf)])
    index_type = np.uint16 if len(colors) > 256 else np.uint8
    return colors[order], Leaves(cells.keys, labels, bins, index_type)


def _leaf_of_each(host: Host, cells: Histogram, leaves: int, space: str) -> Array:
    if space == "srgb" and not cells.census.partial:
        bins = np.stack([*unpack(cells.keys).T[:3]], axis=1, dtype=np.int32)
        return tree.divide(host, bins, cells.counts, leaves)[0]
    points = host.point_set(cells, design_metric(space), space != "srgb")
    for how in _binnings(cells.census, leaves, True, _NOWHERE, 0):
        bins, weights, roots = points.binned(how)
        leaf, cuts = tree.divide(host, bins, weights, leaves, roots)
        if len(cuts) + 1 + how.two_roots >= min(leaves, len(cells)):
            break
    return leaf


def _binnings(
    census: CellCounts, leaves: int, rough: bool, placed: Points, near: float
) -> Iterator[Binning]:
    """Yields the binning to try first, and the finest, in case that yields too few leaves."""
    # Opaque cells get a root of their own, so that they share no leaf with the others.
    two_roots = leaves > 1 and census.partial > 0 and census.opaque > 0
    is_dense = census.partial + census.opaque > _CELLS_PER_LEAF * leaves
    for shift in (_COARSE_SHIFT if is_dense and rough else _FINE_SHIFT, 0):
        yield Binning(4 if census.partial else 3, shift, two_roots, placed, int(near))
