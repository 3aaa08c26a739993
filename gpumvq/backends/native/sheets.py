"""Shares the sheets of the search by segments among threads, and deflates them."""

import threading
from collections.abc import Callable, Iterator

import deflate
import numpy as np

from gpumvq import _native, cancellation
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array
from gpumvq.progress import ProgressCallback, run_in_parallel
from gpumvq.scanlines import Piece, packed_rows, zlib_stream

_SEARCH_SHARE = 0.8  # This much of the time is the search, and the rest is packing.

# It is given a sheet's number, its indices, and the candidate that each pixel was taken from.
_SheetCallback = Callable[[int, Array, Array], None]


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

    def deflate(self, threads: int, on_progress: ProgressCallback) -> list[bytes]:
        """Also returns the indices as a zlib stream."""
        layout = self._layout
        distances = layout.distances()
        pieces: dict[int, Piece] = {}

        def pack(sheet: int, chosen: Array, candidates: Array) -> None:
            rows = packed_rows(chosen, layout.depth, spare_bytes=8)
            is_last = sheet == layout.sheets - 1
            block = _native.pack_sheet(
                rows, layout.literal_bits, candidates, layout.per_byte, distances, is_last
            )
            pieces[sheet] = Piece(block, deflate.adler32(rows.data), rows.size)

        self.choose(threads, on_progress, pack)
        return zlib_stream([pieces[sheet] for sheet in range(layout.sheets)])

    def choose(
        self, threads: int, on_progress: ProgressCallback, pack: _SheetCallback | None = None
    ) -> None:
        """Searches each sheet, and finishes it once no other needs its first result."""
        layout = self._layout
        count, sheet_rows = layout.sheets, layout.sheet_rows
        # A sheet sets out within the last rows of so many above it, and takes over some of those.
        reach = -(-layout.lead_in_rows // sheet_rows)
        # The search is so far ahead of the finishing that neither has to wait.
        lead = reach + threads
        # A strip reads rows that the strip above writes, so it cannot work in place. A ring of
        # sheets spares the faults of two whole planes.
        slots = lead + threads
        ring_shape = min(slots * sheet_rows, layout.height), layout.width
        chosen, candidates = np.empty((2, *ring_shape), np.uint8)
        inputs = self._source, self._palette, layout.words(), np.ascontiguousarray(self._indices)
        is_searched = [threading.Event() for _ in range(count)]
        is_finished = [threading.Event() for _ in range(count)]
        search_share = _SEARCH_SHARE if pack else 1

        def search(sheet: int) -> float:
            _wait_for_all(is_finished[: max(0, sheet + 1 - slots)])
            _native.search_sheet(*inputs, chosen, sheet, candidates)
            is_searched[sheet].set()
            return search_share

        def finish(sheet: int) -> float:
            _wait_for_all(is_searched[: sheet + 1 + reach])
            own = self._indices[sheet * sheet_rows : (sheet + 1) * sheet_rows]
            top = sheet % slots * sheet_rows
            slot = slice(top, top + len(own))
            own[...] = chosen[slot]
            if pack:
                pack(sheet, chosen[slot], candidates[slot])
            is_finished[sheet].set()
            return 1 - search_share

        # A step waits only for earlier ones, so one thread can take them all.
        steps: list[tuple[Callable[[int], float], int]] = []
        for sheet in range(count + lead):
            if sheet >= lead:
                steps.append((finish, sheet - lead))
            if sheet < count:
                steps.append((search, sheet))

        def work(step: tuple[Callable[[int], float], int]) -> Iterator[float]:
            function, sheet = step
            yield 2 * function(sheet)

        run_in_parallel(work, steps, min(threads, count), on_progress)


def _wait_for_all(events: list[threading.Event]) -> None:
    """Looks before it waits, since nearly all are set and a wait would take each one's lock."""
    for event in events:
        if not event.is_set():
            cancellation.wait(event)
