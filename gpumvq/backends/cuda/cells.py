"""A histogram that stays on the device, as rows of a key and six fields in no order."""

import functools

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import REGIONS, Cells, Census, Histogram
from gpumvq.backends.cuda.mapping import pixel_arguments
from gpumvq.backends.cuda.runtime import constant, fetch_list, launch, upload
from gpumvq.backends.protocol import Counting, Tile
from gpumvq.color import Array, Colors

FIRST_TABLE_BITS = 19
_HEADER_WORDS, _COMMON_WORDS = 6, 4  # as in kernels/cuda/cells.cu
_LIKELY_COMMON = 1024


def count_cells(tile: Tile, how: Counting) -> "DeviceCells":
    cupy = arrays.import_cupy()
    most = tile.size if how.rare is not None else (tile.size >> how.shift) + 2
    bits = min(FIRST_TABLE_BITS, (2 * min(most, how.bins**4 * 4)).bit_length())
    settings = tile.shape[1], tile.first_row, how.bins, how.shift, how.rare, how.weigh
    most_common = constant("COMMON_ONE_IN") * (how.bins == 256)
    while True:
        slots, fields = cupy.zeros(1 << bits, np.uint32), cupy.zeros((1 << bits, 6), np.uint64)
        table = slots, fields, bits, cupy.zeros(1, np.uint32)
        rows = cupy.empty((1 << bits, 7), np.uint64)
        report = cupy.zeros(_HEADER_WORDS + _COMMON_WORDS * most_common, np.uint64)
        launch("count_cells", tile.size // 16, *pixel_arguments(tile), *settings, *table)
        launch("gather_cells", 1 << bits, *table, rows, report)
        if most_common:
            launch("list_common", 1 << bits, *table, report)
        words = fetch_list(report, _HEADER_WORDS, _COMMON_WORDS, _LIKELY_COMMON).view(np.int64)
        _, overflowed, size, hidden, partial, pixels = words[:_HEADER_WORDS].tolist()
        if not overflowed:
            census = Census(hidden, partial, size - hidden - partial, pixels)
            return DeviceCells(rows[:size].copy(), census, words[_HEADER_WORDS:])
        del slots, fields, rows, table
        bits += 2


def rows_of(cells: Cells) -> BackendArray:
    if isinstance(cells, DeviceCells):
        return cells.rows
    cells = cells.on_host()
    return upload(np.column_stack([cells.keys, *cells.fields]).astype(np.uint64))


class DeviceCells:
    def __init__(self, rows: BackendArray, census: Census, common: Array) -> None:
        self.rows, self.census = rows, census
        common = common.reshape(-1, _COMMON_WORDS)
        keys, self._counts, self._smoothness, self._nearby = common[common[:, 0].argsort()].T
        self._common = keys.astype(np.uint32)
        self._stream = arrays.import_cupy().cuda.get_current_stream()

    def __len__(self) -> int:
        return self.rows.shape[0]

    def on_host(self) -> Histogram:
        return self._sorted

    @functools.cached_property
    def _sorted(self) -> Histogram:
        self._stream.synchronize()  # a result's quality may be asked for on any other
        found = arrays.to_host(self.rows)
        found = found[np.argsort(found[:, 0])]
        return Histogram(found[:, 0].astype(np.uint32), found[:, 1:].T.astype(np.int64, order="C"))

    def rare_regions(self, least: int) -> BackendArray:
        cupy = arrays.import_cupy()
        pixels, rare = cupy.zeros(REGIONS, np.uint64), cupy.empty(REGIONS, np.uint8)
        launch("count_regions", len(self), self.rows, len(self), pixels)
        launch("flag_rare", REGIONS, pixels, REGIONS, least, rare)
        return rare

    def common(self) -> tuple[Colors, Array, Array]:
        return self._common, self._counts, self._smoothness

    def nearby_counts(self, colors: Colors) -> Array:
        return self._nearby[self._common.searchsorted(colors)]
