"""Holds a histogram as the native back end has counted it, and sorts it only on demand."""

from collections.abc import Callable

import numpy as np

from gpumvq import _native, lockstep
from gpumvq.backends.cells import CellCounts, Histogram, least_common_pixels
from gpumvq.color import Array, Colors, NDArray


def sorted_histogram(table: _native.CellCube | _native.SummedCells) -> Histogram:
    cells = Histogram(np.empty(len(table), np.uint32), np.empty((6, len(table)), np.int64))
    table.write_sorted(cells.keys, cells.fields)
    return cells


class UnsortedCells:
    def __init__(self, table: _native.SummedCells) -> None:
        self.table = table
        self.census = CellCounts(*table.census())

    def __len__(self) -> int:
        return len(self.table)

    def __reduce__(self) -> tuple[Callable[..., Histogram], tuple[Array, Array]]:
        return Histogram, (self._sorted.keys, self._sorted.fields)

    def on_host(self) -> Histogram:
        return self._sorted

    @lockstep.cached_property
    def _sorted(self) -> Histogram:
        return sorted_histogram(self.table)

    def rare_regions(self, least: int) -> NDArray[np.uint8]:
        return np.frombuffer(self.table.rare_regions(least), np.uint8)

    def common(self) -> tuple[Colors, Array, Array]:
        words = self.table.common(least_common_pixels(self.census))
        keys, counts, weights = np.frombuffer(words, np.int64).reshape(-1, 3).T
        return keys.astype(np.uint32), counts, weights
