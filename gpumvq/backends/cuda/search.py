"""Runs the search by segments on the device.

The host sees the gradient, and then the file's bytes.
"""

from typing import NamedTuple

import numpy as np

from gpumvq.backends.arrays import BackendArray, import_cupy
from gpumvq.backends.cuda.launching import launch_grid
from gpumvq.backends.cuda.packing import pack_sheets
from gpumvq.backends.cuda.runtime import WARP, constant, lasting, upload
from gpumvq.backends.native.search import shaded_palette, updated_palette
from gpumvq.backends.protocol.search import GRADIENT_FIELDS, SearchInput
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.backends.tables import ColorSet, perception_words
from gpumvq.color import Colors, NDArray
from gpumvq.progress import ProgressCallback
from gpumvq.scanlines import Piece, zlib_stream

BATCH_PIXELS = 1 << 25  # searched and packed at a time, in about 10 bytes each


class SourceSettings(NamedTuple):
    """Names the words that `SourceSettings` in kernels/cuda/source.h reads."""

    height: int
    width: int
    channels: int
    set_multiplier: int
    set_shift: int
    feedback: int
    scale: int
    lean: int


def fits_a_block(layout: SegmentLayout) -> bool:
    return (
        layout.lanes <= constant("MOST_TEAMS")
        and layout.literals <= constant("MOST_TEAM_LITERALS")
        and len(layout.copies) <= constant("MOST_TEAM_COPIES")
    )


class DeviceSearcher:
    updated_palette = staticmethod(updated_palette)  # A few hundred entries need no device.

    def __init__(self, tile: Tile, pinned: Colors) -> None:
        self._cupy = import_cupy()
        self._pixels = tile.pixels
        self._pinned = ColorSet.of(pinned)
        self._pinned_slots = upload(self._pinned.slots)
        self._importance = tile.importance

    def gradient(self, search_input: SearchInput, patches: int, shift: int) -> NDArray[np.int64]:
        shades = upload(np.frombuffer(shaded_palette(search_input).shades(), np.uint64))
        scratch = self._cupy.empty((patches, constant("PATCH_WORDS")), np.int32)
        sums = self._cupy.zeros((len(search_input.colors), GRADIENT_FIELDS), np.int64)
        arguments = (
            *self._source(search_input),
            search_input.indices,
            shades,
            patches,
            shift,
            scratch,
            sums,
        )
        # There are few patches, and small blocks spread them over the device.
        launch_grid("measure_gradient", -(-patches // WARP), WARP, *arguments)
        return sums.get()

    def deflate_by_segments(
        self, search_input: SearchInput, layout: SegmentLayout, on_progress: ProgressCallback
    ) -> list[bytes]:
        step = max(1, BATCH_PIXELS // (layout.sheet_rows * layout.width))
        batches = [range(at, min(at + step, layout.sheets)) for at in range(0, layout.sheets, step)]
        first = search_input.indices.copy()  # A strip reads rows that the strip above replaces.
        choices = self._cupy.empty(first.shape, np.uint8)
        for sheets in batches:
            self._search(search_input, layout, sheets, first, choices)
        pieces: list[Piece] = []
        for sheets in batches:
            rows = slice(sheets.start * layout.sheet_rows, sheets.stop * layout.sheet_rows)
            is_last = sheets.stop == layout.sheets
            pieces += pack_sheets(search_input.indices[rows], choices[rows], layout, is_last)
            on_progress(sheets.stop / layout.sheets)
        return zlib_stream(pieces)

    def _search(
        self,
        search_input: SearchInput,
        layout: SegmentLayout,
        sheets: range,
        first: BackendArray,
        choices: BackendArray,
    ) -> None:
        palette = shaded_palette(search_input)
        shades = upload(np.frombuffer(palette.shades(), np.uint64))
        neighbours = upload(np.frombuffer(palette.neighbours(), np.uint8))
        lanes = len(sheets) * layout.lanes
        rows_up, side = layout.reach
        ring = (rows_up + 1) * (layout.segment_length + 2 * side)
        sites = self._cupy.empty(
            (lanes, layout.segment_length + 1, constant("PIXEL_STATE_WORDS")), np.int32
        )
        past = self._cupy.empty((lanes, ring, constant("FINISHED_PIXEL_WORDS")), np.int32)
        launch_grid(
            "search_sheets",
            len(sheets),
            layout.lanes * constant("TEAM_THREADS"),
            *self._source(search_input),
            upload(layout.words()),
            shades,
            neighbours,
            palette.has_alpha(),
            first,
            search_input.indices,
            sheets.start,
            sites,
            past,
            choices,
        )

    def _source(self, search_input: SearchInput) -> tuple[BackendArray, ...]:
        """Returns the arguments of `source_of` in kernels/cuda/source.h."""
        height, width, channels = self._pixels.shape
        settings = SourceSettings(
            height=height,
            width=width,
            channels=channels,
            set_multiplier=self._pinned.multiplier,
            set_shift=self._pinned.shift,
            feedback=search_input.model.feedback,
            scale=search_input.model.scale,
            lean=search_input.model.lean,
        )
        words = upload(np.array(settings).astype(np.int32))
        return self._pixels, self._importance, self._pinned_slots, lasting(perception_words), words
