"""Pixels to palette indices on the device."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends import arrays, tables
from gpumvq.backends.cuda.runtime import launch, launch_grid, upload
from gpumvq.backends.cuda.transfer import tiles
from gpumvq.backends.noise import blue_noise
from gpumvq.backends.protocol import Band, Film, Held, Target
from gpumvq.color import Metric

# Searching for all 2**24 colours repays itself after about as many searches for pixels. In
# diffusion it does so much sooner, since there a search holds up a whole diagonal.
TABLE_PIXELS = {"none": 1 << 24, "ordered": 1 << 22, "diffusion": 1 << 19}
_STRIPS, _CHUNKS = 8, 24
_MOST_THREADS = 384  # as in diffuse.cu


def map_tiles(band: Band, index_type: type, fill: Callable[[Band, Held], None]) -> Held:
    """The indices that `fill` writes: on the device, or on the host for a band that is there."""
    cupy = arrays.import_cupy()
    if arrays.on_device(band.pixels):
        held = cupy.empty(band.shape, index_type)
        fill(band, held)
        return held
    indices: Any = np.empty(band.shape, index_type)
    for rows, tile in tiles(band):
        indices[rows] = map_tiles(tile, index_type, fill).get()
    return indices


def pixel_arguments(band: Band) -> tuple[Any, ...]:
    return band.pixels, band.size, band.pixels.shape[2]


@functools.cache
def _metric_words(cupy: Any, device: int, metric: Metric) -> Held:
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
        self._noise = upload(blue_noise()) if target.dither == "ordered" else None
        self._table: Held = None
        self._pixels_seen = 0

    def map(self, band: Band, carry: NDArray[np.int32] | None = None) -> Held:
        self._expect(band.size)
        if carry is None and not arrays.on_device(band.pixels):
            carry = np.zeros((band.shape[1], 4), np.int32)
        fill = functools.partial(self._run, carry, None)
        return map_tiles(band, self._target.index_type, fill)

    def paint(self, film: Film) -> None:
        self._expect(film.anchor.size)
        self._run(None, film.age, film.anchor, film.indices)

    def _expect(self, pixels: int) -> None:
        self._pixels_seen += pixels
        if self._table is None and self._pixels_seen >= TABLE_PIXELS[self._target.dither]:
            self._table = self._cupy.empty(1 << 24, self._target.index_type)
            launch("fill_table", 1 << 24, *self._words, self._table, self._wide)

    def _run(self, carry: NDArray[np.int32] | None, age: Held, band: Band, indices: Held) -> None:
        common = *pixel_arguments(band), *self._words, self._table, age, indices, self._wide
        if self._target.dither == "diffusion":
            self._diffuse(band, common, carry)
        elif self._target.dither == "ordered":
            place = band.shape[1], band.first_row
            launch("assign_ordered", band.size // 4, *common, *place, self._noise)
        else:
            launch("assign_nearest", band.size // 4, *common)

    def _diffuse(
        self, band: Band, common: tuple[Any, ...], carry: NDArray[np.int32] | None
    ) -> None:
        height, width = band.shape
        groups = -(-height // (_STRIPS * _MOST_THREADS))  # in each strip
        threads = -(-height // (_STRIPS * groups * 32)) * 32
        strip_rows, chunk_steps = groups * threads, -(-(width + 2 * height) // _CHUNKS)
        strips, all_groups = -(-height // strip_rows), -(-height // threads)
        state = self._cupy.zeros((all_groups * threads, 12), np.int32)
        carries = self._cupy.zeros((all_groups + 1, width, 4), np.int32)
        if carry is not None:
            carries[0].set(carry)
        for number in range(_STRIPS + _CHUNKS - 1):
            schedule = width, strip_rows, chunk_steps, number
            launch_grid("diffuse", strips, threads, *common, *schedule, state, carries)
        if carry is not None:
            carry[...] = carries[all_groups].get()
