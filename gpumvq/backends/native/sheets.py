"""Shares the sheets of the search by segments among threads, and deflates them."""

import threading
from collections.abc import Iterator

import deflate
import numpy as np

from gpumvq import _native, cancellation
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array
from gpumvq.progress import ProgressCallback, run_in_parallel
from gpumvq.scanlines import Piece, packed_rows, zlib_stream

_SEARCH_SHARE = 0.8  # This much of the time is the search, and the rest is packing.


class SheetSearch:
    """Replaces an image's indices by those that the search chooses."""

    def __init__(
        self,
        source: _native.Source,
        palette: _native.ShadedPalette,
        indices: Array,
        layout: SegmentLayout,
    ) -> None:
        self._source = source
        self._palette = palette
        self._indices = indices
        self._layout = layout
        self._words = layout.words()
        # A strip reads rows that the strip above writes, so it cannot work in place.
        self._first = np.ascontiguousarray(indices)
        self._chosen = np.empty_like(self._first)
        self._candidates = np.empty_like(self._first)  # Each pixel was taken from this one.
        self._is_searched = [threading.Event() for _ in range(layout.sheets)]

    def choose(self, threads: int, on_progress: ProgressCallback) -> None:
        def work(sheet: int) -> Iterator[float]:
            self._search(sheet)
            yield 1

        run_in_parallel(work, range(self._layout.sheets), threads, on_progress)
        self._indices[...] = self._chosen

    def deflate(self, threads: int, on_progress: ProgressCallback) -> list[bytes]:
        """Also returns the indices as a zlib stream."""
        count = self._layout.sheets
        pieces: dict[int, Piece] = {}

        # All steps wait in one queue, so a thread that finds no sheet left to search packs one.
        def work(step: int) -> Iterator[float]:
            if step < count:
                self._search(step)
                yield 2 * _SEARCH_SHARE
            else:
                pieces[step - count] = self._pack(step - count)
                yield 2 * (1 - _SEARCH_SHARE)

        run_in_parallel(work, range(2 * count), threads, on_progress)
        return zlib_stream([pieces[sheet] for sheet in range(count)])

    def _search(self, sheet: int) -> None:
        inputs = self._source, self._palette, self._words, self._first
        _native.search_sheet(*inputs, self._chosen, sheet, self._candidates)
        self._is_searched[sheet].set()

    def _pack(self, sheet: int) -> Piece:
        layout = self._layout
        # The sheets below set out within this one's last rows.
        reach = -(-layout.lead_in_rows // layout.sheet_rows)
        for is_searched in self._is_searched[: sheet + 1 + reach]:
            cancellation.wait(is_searched)
        own = slice(sheet * layout.sheet_rows, (sheet + 1) * layout.sheet_rows)
        self._indices[own] = self._chosen[own]
        rows = packed_rows(self._chosen[own], layout.depth, spare_bytes=8)
        block = _native.pack_sheet(
            rows,
            layout.literal_bits,
            self._candidates[own],
            layout.per_byte,
            layout.distances(),
            sheet == layout.sheets - 1,
        )
        return Piece(block, deflate.adler32(rows.data), rows.size)
