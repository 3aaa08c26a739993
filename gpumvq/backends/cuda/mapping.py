"""Maps pixels to palette indices on the device."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumvq import lockstep
from gpumvq.backends import arrays, tables
from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import REGIONS
from gpumvq.backends.cuda.copying import fetch
from gpumvq.backends.cuda.launching import launch, launch_grid
from gpumvq.backends.cuda.runtime import (
    MOST_SEARCHING,
    WARP,
    constant,
    lasting,
    resident,
    upload,
)
from gpumvq.backends.cuda.transfer import device_tiles
from gpumvq.backends.noise import mask_for
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.mapping import DIFFUSED, MASKED, Target
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NDArray, Points

TABLE_PIXELS = 1 << 19  # fewer seldom ask for a colour twice, and do not repay clearing the table
FILLING_PIXELS = 1 << 16  # Fewer are diffused sooner than the table is filled.
_ALL_COLORS = 1 << 24
_ALIGNED_ROWS = 16  # so that a part's pixels begin on a wide load
# Thinner or more strips would add launches, which cost more than they save.
STRIP_ROWS, _MOST_STRIPS = 128, 64
_FILLING_SHARE = 0.33  # of the wavefront's own steps, spent on each strip waiting for the one above
_MOST_SERIAL_SEARCHING = 1 << 23  # steps times entries, for one thread in one launch


def map_tiles(
    tile: Tile, index_type: type, fill: Callable[[Tile, BackendArray], None]
) -> BackendArray:
    """Returns the indices that `fill` writes, where the tile is."""
    cupy = arrays.import_cupy()
    if arrays.on_device(tile.pixels):
        on_device = cupy.empty(tile.shape, index_type)
        fill(tile, on_device)
        return on_device
    indices: Any = np.empty(tile.shape, index_type)
    for rows, part in device_tiles(tile):
        indices[rows] = fetch(map_tiles(part, index_type, fill))
    return indices


def pixel_arguments(tile: Tile) -> tuple[Any, ...]:
    return tile.pixels, tile.size, tile.pixels.shape[2]


def schedule(height: int, width: int, entries: int) -> tuple[int, int, int, int]:
    """Returns diffuse.cu's threads a block, rows a strip, steps a chunk, and launches."""
    strips, steps = min(-(-height // STRIP_ROWS), _MOST_STRIPS), width + 2 * height
    groups = -(-height // (strips * constant("MOST_THREADS")))  # in each strip
    threads = -(-height // (strips * groups * WARP)) * WARP
    chunk = max(
        1, min(int(_FILLING_SHARE * steps / strips), _MOST_SERIAL_SEARCHING // entries // groups)
    )
    return (
        threads,
        groups * threads,
        chunk,
        -(-height // (groups * threads)) - 1 + -(-steps // chunk),
    )


class Mapper:
    def __init__(self, target: Target, points: Points) -> None:
        self._cupy = arrays.import_cupy()
        self._target, self._wide = target, target.index_type is np.uint16
        target_tables = tables.TargetTables(target, points)
        self._words = lasting(tables.metric_words, target.metric), upload(target_tables.words())
        self._is_zoomed = bool(target_tables.zoom)
        self._is_filled = False
        self._noise = upload(mask_for(target.dither)) if target.dither in MASKED else None
        self._mixes = upload(tables.mix_words(target.mixes)) if target.mixes else None
        self._table: BackendArray = None
        self._pixels_seen = 0

    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> BackendArray:
        self._expect(tile.size)
        if arrays.on_device(tile.pixels):
            tile = tile.moved(resident)
        elif carry is None:
            carry = np.zeros((tile.shape[1], 4), np.int32)
        fill = functools.partial(self._run, carry, None)
        return map_tiles(tile, self._target.index_type, fill)

    def paint(self, state: FrameState) -> None:
        self._expect(state.reference.size)
        self._run(None, state.age, state.reference, state.indices)

    def fill_table(self, tile: Tile, age: BackendArray) -> None:
        """Searches now, on the whole device, for the colours that diffusion will likely ask for."""
        if self._is_filled or len(self._target.colors) * _ALL_COLORS > MOST_SEARCHING:
            return
        wanted = None
        if self._is_zoomed:
            # A sparse palette's errors are large, and reach everywhere.
            self._is_filled = True
        else:
            wanted = self._cupy.zeros(REGIONS // 2, np.uint32)
            launch("want_regions", tile.size // 16, *pixel_arguments(tile), age, wanted)
        launch("fill_regions", _ALL_COLORS, *self._words, self.table(), wanted)

    def table(self) -> BackendArray:
        """Returns the table of nearest colours that kernels/cuda/nearest.h reads and fills."""
        if self._table is None:
            self._table = self._cupy.zeros(_ALL_COLORS // 2, np.uint32)
        return self._table

    def _expect(self, pixels: int) -> None:
        self._pixels_seen += pixels
        if self._pixels_seen >= TABLE_PIXELS:
            self.table()

    def _run(
        self, carry: NDArray[np.int32] | None, age: BackendArray, tile: Tile, indices: BackendArray
    ) -> None:
        if self._mixes is not None:
            mixed = self._cupy.empty(tile.pixels.shape, np.uint8)
            how = (
                *self._words,
                self._mixes,
                tile.importance,
                tile.shape[1],
                tile.first_row,
                self._noise,
            )
            launch("mix_pixels", tile.size, *pixel_arguments(tile), *how, mixed)
            tile = tile._replace(pixels=mixed)
        if self._target.dither in DIFFUSED:
            # Filling shortens one image's serial path by more work in all. A batch has work enough.
            if tile.size >= FILLING_PIXELS * lockstep.batch_size():
                self.fill_table(tile, age)
            self._diffuse(tile, self._arguments(tile, age, indices), carry)
            return
        for rows, part in tile.split(MOST_SEARCHING // len(self._target.colors), _ALIGNED_ROWS):
            common = self._arguments(part, None if age is None else age[rows], indices[rows])
            place = part.importance, part.shape[1]
            if self._target.dither in MASKED:
                noise = part.first_row, self._noise
                launch("assign_ordered", part.size // 4, *common, *place, *noise)
            else:
                launch("assign_nearest", part.size // 4, *common, *place)

    def _arguments(self, tile: Tile, age: BackendArray, indices: BackendArray) -> tuple[Any, ...]:
        return *pixel_arguments(tile), *self._words, self._table, age, indices, self._wide

    def _diffuse(
        self, tile: Tile, common: tuple[Any, ...], carry: NDArray[np.int32] | None
    ) -> None:
        height, width = tile.shape
        threads, strip_rows, chunk_steps, launches = schedule(
            height, width, len(self._target.colors)
        )
        strips, all_groups = -(-height // strip_rows), -(-height // threads)
        state = self._cupy.zeros((all_groups * threads, constant("ROW_WORDS")), np.int32)
        carries = self._cupy.zeros((all_groups + 1, width, 4), np.int32)
        if carry is not None:
            carries[0].set(carry, self._cupy.cuda.get_current_stream())
        for number in range(launches):
            timing = width, strip_rows, chunk_steps, number
            launch_grid(
                "diffuse", strips, threads, *common, tile.importance, *timing, state, carries
            )
        if carry is not None:
            carry[...] = carries[all_groups].get()
