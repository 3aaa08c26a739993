"""Builds a histogram that stays on the device, as rows of a key and six fields in no order."""

import numpy as np

from gpumvq import lockstep
from gpumvq.backends import arrays
from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import REGIONS, CellCounts, Cells, Histogram
from gpumvq.backends.cuda.copying import fetch_list
from gpumvq.backends.cuda.launching import event_after_launches, launch
from gpumvq.backends.cuda.mapping import pixel_arguments
from gpumvq.backends.cuda.runtime import constant, upload
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors

FIRST_TABLE_BITS = 19
_HEADER_WORDS, _COMMON_WORDS = 7, 3  # as in kernels/cuda/cells.cu
_LIKELY_COMMON = 1024


def count_cells(tile: Tile, how: HistogramSettings) -> "DeviceCells":
    counted = tile.size if how.rare is not None else (tile.size >> how.shift) + 2
    most_cells = min(counted, 4 * how.bins**4)
    roomy_bits = (2 * most_cells).bit_length()
    if roomy_bits <= FIRST_TABLE_BITS:
        # It cannot overflow, so the host need not wait to hear.
        return _count(tile, how, roomy_bits, most_cells, None)
    bits = FIRST_TABLE_BITS
    while True:
        cells = _count(tile, how, bits, 1 << bits, arrays.import_cupy().zeros(1, np.uint32))
        if not cells.has_overflowed:
            return cells
        del cells
        bits += 2


def _count(
    tile: Tile, how: HistogramSettings, bits: int, most_cells: int, overflowed: BackendArray
) -> "DeviceCells":
    cupy = arrays.import_cupy()
    importance = tile.importance if how.weigh else None
    settings = tile.shape[1], tile.first_row, how.bins, how.shift, how.rare, importance
    most_common = constant("COMMON_ONE_IN") * (how.bins == 256)
    slots = cupy.zeros(1 << bits, np.uint32)
    fields = cupy.zeros((1 << bits, 6), np.uint64)
    table = slots, fields, bits, overflowed
    rows = cupy.empty((most_cells, 7), np.uint64)
    report = cupy.zeros(_HEADER_WORDS + _COMMON_WORDS * most_common, np.uint64)
    launch("count_cells", tile.size // 16, *pixel_arguments(tile), *settings, *table)
    launch("gather_cells", 1 << bits, *table, rows, report)
    if most_common:
        launch("list_common", 1 << bits, *table, report)
    return DeviceCells(rows, report)


def rows_of(cells: Cells) -> BackendArray:
    if isinstance(cells, DeviceCells):
        return cells.rows
    cells = cells.on_host()
    return upload(np.column_stack([cells.keys, *cells.fields]).astype(np.uint64))


class DeviceCells:
    """Holds a histogram on the device.

    The host waits for the kernels' report only when it first needs a word of it.
    """

    def __init__(self, room: BackendArray, report: BackendArray) -> None:
        written = event_after_launches()
        self._room = arrays.Pending(room, written)
        self._report = arrays.Pending(report, written)

    @lockstep.cached_property
    def _words(self) -> Array:
        report = self._report.ready()
        with report.device:
            return fetch_list(report, _HEADER_WORDS, _COMMON_WORDS, _LIKELY_COMMON).view(np.int64)

    @property
    def has_overflowed(self) -> bool:
        return bool(self._words[1])

    @lockstep.cached_property
    def census(self) -> CellCounts:
        size, hidden, partial, *sums = self._words[2:_HEADER_WORDS].tolist()
        return CellCounts(hidden, partial, size - hidden - partial, *sums)

    @property
    def rows(self) -> BackendArray:
        return self._room.ready()[: len(self)]

    def __len__(self) -> int:
        return int(self._words[2])

    def on_host(self) -> Histogram:
        return self._sorted

    @lockstep.cached_property
    def _sorted(self) -> Histogram:
        found = arrays.to_host(self.rows)
        found = found[np.argsort(found[:, 0])]
        return Histogram(found[:, 0].astype(np.uint32), found[:, 1:].T.astype(np.int64, order="C"))

    def rare_regions(self, least: int) -> BackendArray:
        cupy = arrays.import_cupy()
        pixels, rare = cupy.zeros(REGIONS, np.uint64), cupy.empty(REGIONS, np.uint8)
        launch("count_regions", len(self), self._room.ready(), len(self), pixels)
        launch("flag_rare", REGIONS, pixels, REGIONS, least, rare)
        return rare

    def common(self) -> tuple[Colors, Array, Array]:
        common = self._words[_HEADER_WORDS:].reshape(-1, _COMMON_WORDS)
        keys, counts, weights = common[common[:, 0].argsort()].T
        return keys.astype(np.uint32), counts, weights
