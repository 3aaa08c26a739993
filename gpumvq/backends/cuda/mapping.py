"""Pixels to palette indices on the device."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends import arrays, tables
from gpumvq.backends.cuda.runtime import WARP, constant, launch, launch_grid, upload
from gpumvq.backends.cuda.transfer import device_tiles
from gpumvq.backends.noise import mask_for
from gpumvq.backends.protocol import DIFFUSED, MASKED, BackendArray, Canvas, Target, Tile
from gpumvq.color import Metric

# Searching for all 2**24 colours repays itself after about as many searches for pixels. In
# diffusion it does so much sooner, since there a search holds up a whole diagonal.
TABLE_PIXELS = {"none": 1 << 24} | dict.fromkeys(MASKED, 1 << 22) | dict.fromkeys(DIFFUSED, 1 << 19)
_STRIPS, _CHUNKS = 8, 24  # more of either would add launches, which cost more than they save


def map_tiles(
    tile: Tile, index_type: type, fill: Callable[[Tile, BackendArray], None]
) -> BackendArray:
    """The indices that `fill` writes: on the device, or on the host for a tile that is there."""
    cupy = arrays.import_cupy()
    if arrays.on_device(tile.pixels):
        resident = cupy.empty(tile.shape, index_type)
        fill(tile, resident)
        return resident
    indices: Any = np.empty(tile.shape, index_type)
    for rows, part in device_tiles(tile):
        indices[rows] = map_tiles(part, index_type, fill).get()
    return indices


def pixel_arguments(tile: Tile) -> tuple[Any, ...]:
    return tile.pixels, tile.size, tile.pixels.shape[2]


@functools.cache
def _metric_words(cupy: Any, device: int, metric: Metric) -> BackendArray:
    words = upload(tables.metric_words(metric))
    cupy.cuda.get_current_stream().synchronize()  # later calls may be on other streams
    return words


class Mapper:
    def __init__(self, target: Target) -> None:
        self._cupy = cupy = arrays.import_cupy()
        self._target, self._wide = target, target.index_type is np.uint16
        self._words = (
            _metric_words(cupy, cupy.cuda.Device().id, target.metric),
            upload(tables.TargetTables(target).words()),
        )
        self._noise = upload(mask_for(target.dither)) if target.dither in MASKED else None
        self._mixes = upload(tables.mix_words(target.mixes)) if target.mixes else None
        self._table: BackendArray = None
        self._pixels_seen = 0

    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> BackendArray:
        self._expect(tile.size)
        if carry is None and not arrays.on_device(tile.pixels):
            carry = np.zeros((tile.shape[1], 4), np.int32)
        fill = functools.partial(self._run, carry, None)
        return map_tiles(tile, self._target.index_type, fill)

    def paint(self, canvas: Canvas) -> None:
        self._expect(canvas.anchor.size)
        self._run(None, canvas.age, canvas.anchor, canvas.indices)

    def _expect(self, pixels: int) -> None:
        self._pixels_seen += pixels
        if self._table is None and self._pixels_seen >= TABLE_PIXELS[self._target.dither]:
            self._table = self._cupy.empty(1 << 24, self._target.index_type)
            launch("fill_table", 1 << 24, *self._words, self._table, self._wide)

    def _run(
        self, carry: NDArray[np.int32] | None, age: BackendArray, tile: Tile, indices: BackendArray
    ) -> None:
        if self._mixes is not None:
            mixed = self._cupy.empty(tile.pixels.shape, np.uint8)
            how = *self._words, self._mixes, tile.shape[1], tile.first_row, self._noise
            launch("mix_pixels", tile.size, *pixel_arguments(tile), *how, mixed)
            tile = Tile(mixed, tile.first_row)
        common = *pixel_arguments(tile), *self._words, self._table, age, indices, self._wide
        if self._target.dither in DIFFUSED:
            self._diffuse(tile, common, carry)
        elif self._target.dither in MASKED:
            place = tile.shape[1], tile.first_row
            launch("assign_ordered", tile.size // 4, *common, *place, self._noise)
        else:
            launch("assign_nearest", tile.size // 4, *common)

    def _diffuse(
        self, tile: Tile, common: tuple[Any, ...], carry: NDArray[np.int32] | None
    ) -> None:
        height, width = tile.shape
        groups = -(-height // (_STRIPS * constant("MOST_THREADS")))  # in each strip
        threads = -(-height // (_STRIPS * groups * WARP)) * WARP
        strip_rows, chunk_steps = groups * threads, -(-(width + 2 * height) // _CHUNKS)
        strips, all_groups = -(-height // strip_rows), -(-height // threads)
        state = self._cupy.zeros((all_groups * threads, constant("ROW_WORDS")), np.int32)
        carries = self._cupy.zeros((all_groups + 1, width, 4), np.int32)
        if carry is not None:
            carries[0].set(carry)
        for number in range(_STRIPS + _CHUNKS - 1):
            schedule = width, strip_rows, chunk_steps, number
            launch_grid("diffuse", strips, threads, *common, *schedule, state, carries)
        if carry is not None:
            carry[...] = carries[all_groups].get()
