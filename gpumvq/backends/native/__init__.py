"""The C++ back end allocates arrays here, and the kernels in kernels/cpu/ fill them."""

from collections.abc import Sequence

import numpy as np

from gpumvq import _native
from gpumvq.backends import tables
from gpumvq.backends.cells import Cells
from gpumvq.backends.host import HostBackend
from gpumvq.backends.native.cells import UnsortedCells, sorted_histogram
from gpumvq.backends.noise import mask_for
from gpumvq.backends.points import STRETCH, Binning, Cuts, Fit, OutlierLimit, cell_weights
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.details import DetailRules
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.importance import map_shape
from gpumvq.backends.protocol.mapping import DIFFUSED, MASKED, Leaves, Target
from gpumvq.backends.protocol.resampling import Filter
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors, Metric, NDArray, Points

_TABLE_PIXELS = 100_000  # fewer do not repay setting up the table of nearest colours
_ROUGH_TABLE_PIXELS = 25_000  # A search's rough target mostly serves a clip, so more frames follow.
_MIXED_PIXELS = 1 << 21  # at a time, so that their copy takes little memory
_NONE = np.empty(0, np.uint8)

NearestTable = _native.NarrowTable | _native.WideTable


class NativeBackend(HostBackend):
    name = "native"

    def place(self) -> int:
        return self._threads

    def resample(self, tile: Tile, how: Filter) -> Array:
        result = np.empty(how.output_shape(tile.pixels.shape[2]), np.uint8)
        _native.resample(tile.pixels, how.across, how.down, result, self._threads)
        return result

    def importance(self, tile: Tile, soft_step: int) -> Array:
        importance = np.empty(map_shape(tile), np.uint8)
        _native.map_importance(tile.pixels, soft_step, importance, self._threads)
        return importance

    def histogram(self, tile: Tile, how: HistogramSettings) -> Cells:
        counts_plainly = not (how.shift or how.weigh) and tile.pixels.shape[2] == 3
        if counts_plainly and 32 <= how.bins <= 128 and 8 * tile.size >= how.bins**3:
            return sorted_histogram(_native.count_cube(tile.pixels, how.bins, self._threads))
        rare = _NONE if how.rare is None else how.rare
        importance = _importance_of(tile) if how.weigh else _NONE
        table = _native.count_cells(
            tile.pixels, importance, tile.first_row, how.bins, how.shift, rare, self._threads
        )
        return UnsortedCells(table)

    def project(self, colors: Colors, metric: Metric) -> Points:
        points = np.empty((len(colors), 4), np.int32)
        _native.to_points(tables.metric_words(metric), colors, points)
        return points

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> "Boxes":
        return Boxes(bins, weights, nodes, self._threads)

    def point_set(self, cells: Cells, metric: Metric, by_importance: bool) -> "PointSet":
        return PointSet(cells, metric, by_importance, self._threads)

    def worst_served(
        self, places: Points, shown: Points, pixels: Array, rules: DetailRules
    ) -> Points:
        words = _native.worst_served(places, shown, np.ascontiguousarray(pixels), *rules)
        return np.frombuffer(words, np.int32).reshape(-1, 4)

    def least_missed(
        self, centres: Points, weights: Array, movable: Array, details: Points, opaque_alpha: int
    ) -> Array:
        taken = np.empty(len(details), np.int32)
        _native.least_missed(centres, weights, movable.view(np.uint8), details, opaque_alpha, taken)
        return taken

    def assign_leaves(self, tile: Tile, leaves: Leaves) -> Array:
        indices: Array = np.empty(tile.shape, leaves.index_type)
        _native.assign_leaves(
            tile.pixels, *tables.leaf_tables(leaves), leaves.bins, indices, self._threads
        )
        return indices

    def mapper(self, target: Target) -> "Mapper":
        return Mapper(target, self.project(target.colors, target.metric), self._threads)

    def compare(self, state: FrameState, frame: Tile, tolerance: int, flats: Colors) -> int:
        return _native.compare_frame(
            frame.pixels, state.reference.pixels, state.age, tolerance, flats, self._threads
        )

    def used_entries(self, state: FrameState, min_age: int, entries: int) -> NDArray[np.bool_]:
        used = np.zeros(entries, np.uint8)
        _native.mark_used(state.indices, state.age, min_age, used, self._threads)
        return used.view(np.bool_)

    def expire(self, state: FrameState, stale: NDArray[np.bool_]) -> None:
        _native.expire(state.indices, state.age, stale.view(np.uint8), self._threads)


def _importance_of(tile: Tile) -> Array:
    return _NONE if tile.importance is None else tile.importance


class Boxes:
    def __init__(self, bins: Array, weights: Array, nodes: Array, threads: int) -> None:
        self._cells = np.ascontiguousarray(bins), np.ascontiguousarray(weights)
        self._nodes, self._threads = nodes, threads

    @staticmethod
    def split(
        all_boxes: Sequence["Boxes"], cuts: Sequence[Cuts], offsets: Array, size: int
    ) -> Array:
        marginals = np.zeros(size, np.int64)
        trees = [
            (*boxes._cells, boxes._nodes, own) for boxes, own in zip(all_boxes, cuts, strict=True)
        ]
        _native.split_boxes(trees, offsets, marginals, all_boxes[0]._threads)
        return marginals


class PointSet:
    def __init__(self, cells: Cells, metric: Metric, by_importance: bool, threads: int) -> None:
        rest = tables.metric_words(metric), cell_weights()[: None if by_importance else 0], threads
        if isinstance(cells, UnsortedCells):
            self._points = _native.Points(cells.table, *rest)
        else:
            cells = cells.on_host()
            self._points = _native.Points(cells.keys, np.ascontiguousarray(cells.fields), *rest)
        self._size, self._threads = len(cells) - cells.census.transparent, threads

    def nearest(self, centres: Points) -> tuple[Array, Array]:
        labels, distances = np.empty((2, self._size), np.int32)
        self._points.nearest(centres, labels, distances)
        return labels, distances

    def binned(
        self, how: Binning, merges: bool = False
    ) -> tuple[NDArray[np.int32], Array, NDArray[np.int32]]:
        bins, roots = np.empty((self._size, how.axes), np.int32), np.empty(self._size, np.int32)
        weights = np.empty(self._size, np.int64)
        size = self._points.bin(
            how.placed, how.near, how.shift, how.two_roots, merges, bins, weights, roots
        )
        return bins[:size], weights[:size], roots[:size]

    def boxes(self, how: Binning) -> Boxes:
        return Boxes(*self.binned(how, merges=True), self._threads)

    def kmeans(self, centres: Points, movable: NDArray[np.bool_], steps: int) -> Points:
        centres = centres.copy()
        self._points.kmeans(centres, movable.view(np.uint8), steps, STRETCH)
        return centres

    def fit(self, centres: Points, far: OutlierLimit) -> Fit:
        report = np.frombuffer(self._points.fit(centres, *far), np.uint64)
        return Fit.from_report(report, len(centres))


class Mapper:
    def __init__(self, target: Target, points: Points, threads: int) -> None:
        self._target, self._threads = target, threads
        self._words = (
            tables.metric_words(target.metric),
            tables.TargetTables(target, points).words(),
        )
        self._mask = mask_for(target.dither) if target.dither in MASKED else _NONE
        self._mixes = tables.mix_words(target.mixes) if target.mixes else None
        self._table: NearestTable | None = None
        self._pixels_seen = 0

    def _table_for(self, pixels: int) -> NearestTable:
        is_rough = self._target.is_coarse and self._target.dither == "none"
        least = _ROUGH_TABLE_PIXELS if is_rough else _TABLE_PIXELS
        was_small = self._pixels_seen < least
        self._pixels_seen += pixels
        if self._table is None or (was_small and self._pixels_seen >= least):
            is_narrow = self._target.index_type is np.uint8
            kind = _native.NarrowTable if is_narrow else _native.WideTable
            self._table = kind(*self._words, self._pixels_seen >= least)
        return self._table

    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> Array:
        indices = np.empty(tile.shape, self._target.index_type)
        self._run(tile, carry, _NONE, indices)
        return indices

    def paint(self, state: FrameState) -> None:
        self._run(state.reference, None, state.age, state.indices)

    def _run(self, tile: Tile, carry: Array | None, age: Array, indices: Array) -> None:
        target, mask = self._target, self._mask
        if target.dither in DIFFUSED and carry is None:
            carry = np.zeros((tile.shape[1], 4), np.int32)
        table = self._table_for(tile.size)
        for rows, part in tile.split(_MIXED_PIXELS if target.mixes else tile.size):
            pixels, rest = part.pixels, (age[rows], indices[rows], self._threads)
            importance = _importance_of(part)
            if self._mixes is not None:
                pixels = np.empty_like(pixels)
                table.mix(
                    part.pixels,
                    importance,
                    part.first_row,
                    self._mixes,
                    mask,
                    pixels,
                    self._threads,
                )
            if target.dither in DIFFUSED and carry is not None:
                table.diffuse(pixels, importance, carry, *rest)
            elif target.dither in MASKED:
                table.ordered(pixels, importance, part.first_row, mask, *rest)
            else:
                table.nearest(pixels, importance, *rest)
