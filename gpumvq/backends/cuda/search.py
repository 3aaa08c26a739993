"""The search by segments on the device. The host sees the gradient, and then the file's bytes."""

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.arrays import BackendArray, import_cupy
from gpumvq.backends.cuda.packing import pack_sheets
from gpumvq.backends.cuda.runtime import WARP, constant, lasting, launch, launch_grid, upload
from gpumvq.backends.native.search import shaded_palette
from gpumvq.backends.protocol import GRADIENT_FIELDS, Tile, Trial
from gpumvq.backends.segments import Layout
from gpumvq.backends.tables import ColorSet, masking_shape, perception_words
from gpumvq.color import Colors
from gpumvq.progress import Watch
from gpumvq.scanlines import Piece, zlib_stream

BATCH_PIXELS = 1 << 25  # searched and packed at a time, in about 10 bytes each


def fits_a_block(layout: Layout) -> bool:
    return (
        layout.lanes <= constant("MOST_TEAMS")
        and layout.literals <= constant("MOST_TEAM_LITERALS")
        and len(layout.copies) <= constant("MOST_TEAM_COPIES")
    )


class DeviceSearcher:
    def __init__(self, tile: Tile, locked: Colors) -> None:
        self._cupy = import_cupy()
        self._pixels = tile.pixels
        self._locked = ColorSet.of(locked)
        self._locked_slots = upload(self._locked.slots)
        self._masking = self._measure_masking()

    def gradient(self, trial: Trial, patches: int, shift: int) -> NDArray[np.int64]:
        shades = upload(np.frombuffer(shaded_palette(trial).shades(), np.uint64))
        scratch = self._cupy.empty((patches, constant("PATCH_WORDS")), np.int32)
        sums = self._cupy.zeros((len(trial.colors), GRADIENT_FIELDS), np.int64)
        arguments = *self._source(trial), trial.indices, shades, patches, shift, scratch, sums
        # There are few patches, and small blocks spread them over the device.
        launch_grid("measure_gradient", -(-patches // WARP), WARP, *arguments)
        return sums.get()

    def deflate_by_segments(self, trial: Trial, layout: Layout, watch: Watch) -> list[bytes]:
        step = max(1, BATCH_PIXELS // (layout.sheet_rows * layout.width))
        pieces: list[Piece] = []
        for first in range(0, layout.sheets, step):
            sheets = range(first, min(first + step, layout.sheets))
            indices = trial.indices[first * layout.sheet_rows : sheets.stop * layout.sheet_rows]
            choices = self._cupy.empty(indices.shape, np.uint8)
            self._search(trial, layout, sheets, choices)
            pieces += pack_sheets(indices, choices, layout, sheets.stop == layout.sheets)
            watch(sheets.stop / layout.sheets)
        return zlib_stream(pieces)

    def _search(self, trial: Trial, layout: Layout, sheets: range, choices: BackendArray) -> None:
        palette = shaded_palette(trial)
        shades = upload(np.frombuffer(palette.shades(), np.uint64))
        neighbours = upload(np.frombuffer(palette.neighbours(), np.uint8))
        lanes = len(sheets) * layout.lanes
        rows_up, side = layout.reach
        ring = (rows_up + 1) * (layout.segment_length + 2 * side)
        sites = self._cupy.empty((lanes, layout.segment_length, constant("SITE_WORDS")), np.int32)
        past = self._cupy.empty((lanes, ring, constant("SHOWN_WORDS")), np.int32)
        launch_grid(
            "search_sheets",
            len(sheets),
            layout.lanes * constant("TEAM_THREADS"),
            *self._source(trial),
            upload(layout.words()),
            shades,
            neighbours,
            palette.has_alpha(),
            trial.indices,
            sheets.start,
            sites,
            past,
            choices,
        )

    def _measure_masking(self) -> BackendArray:
        down, across = masking_shape(*self._pixels.shape[:2])
        tones = self._cupy.empty((down, across, 2), np.int32)
        masking = self._cupy.empty((down, across), np.uint8)
        blocks = down * across
        launch("measure_tones", blocks, self._pixels, *self._pixels.shape, across, blocks, tones)
        launch("mask_blocks", blocks, tones, down, across, masking)
        return masking

    def _source(self, trial: Trial) -> tuple[BackendArray, ...]:
        """The arguments of `source_of` in kernels/cuda/source.h."""
        settings = [*self._pixels.shape, self._locked.multiplier, self._locked.shift]
        settings += [trial.model.feedback, trial.model.scale]
        words = upload(np.array(settings).astype(np.int32))
        return self._pixels, self._masking, self._locked_slots, lasting(perception_words), words
