"""Crops, scales, pads and turns pixels on the back end that holds them, for stills and clips."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import BackendArray, size_of
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.resampling import PADDING, WEIGHT_BITS, Filter
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NDArray, unpack
from gpumvq.geometry import Geometry, Reduction, whole_factor
from gpumvq.io.picture import upright
from gpumvq.options import Options
from gpumvq.palette.histogram import EXACT

_LOBES = 3  # The Lanczos window has so many on each side.
_ART_COLORS, _ART_GREYS = 256, 32  # Any grey photo has at most 256 colours, so it must have fewer.
_ORIENTATIONS = 1, 6, 3, 8  # These are EXIF's numbers for each count of quarter turns.
_SAMPLED_ROWS = 8


class _Axis(NamedTuple):
    """Says which of a row of pixels are scaled to how many, and where those lie on the canvas."""

    pixels: int
    start: float
    span: float
    scaled: int
    offset: int
    canvas: int


def reframed(
    pixels: BackendArray, geometry: Geometry, options: Options, reduction: Reduction | None = None
) -> BackendArray:
    """Returns the pixels at the geometry's size, where they were. Padding is transparent."""
    reduction = reduction or Reduction(geometry.source)
    columns, across = _crop(geometry, reduction, 0)
    rows, down = _crop(geometry, reduction, 1)
    part = pixels[rows, columns]

    def resample(backend: Backend) -> BackendArray:
        tile = backend.load(part)
        is_art = reduction.scale == (1, 1) and _is_pixel_art(backend, tile, geometry)
        how = Filter(_taps(across, is_art), _taps(down, is_art))
        return backend.deliver(backend.resample(tile, how), part)

    if not size_of(part) == geometry.scaled == geometry.canvas:
        part = backends.run_where_it_is(options, part, resample)
    return upright(part, _ORIENTATIONS[geometry.quarter_turns])


def _crop(geometry: Geometry, reduction: Reduction, axis: int) -> tuple[slice, _Axis]:
    """Returns the pixels that the crop touches along one axis, and how they are resampled."""
    scale = reduction.scale[axis]
    start = round(reduction.origin[axis] + geometry.corner[axis] * scale, 6)
    span = round(geometry.cropped[axis] * scale, 6)
    first, end = math.floor(start), math.ceil(start + span)
    placing = geometry.scaled[axis], geometry.offset[axis], geometry.canvas[axis]
    return slice(first, end), _Axis(end - first, start - first, span, *placing)


@functools.lru_cache(maxsize=8)
def _taps(axis: _Axis, takes_nearest: bool) -> NDArray[np.int32]:
    """Returns one axis of a `Filter`."""
    places = np.arange(axis.canvas) - axis.offset
    step = axis.span / axis.scaled
    centres = axis.start + (places + 0.5) * step
    if takes_nearest or (step == 1 and not axis.start):
        first = np.floor(centres).clip(0, axis.pixels - 1)
        weights = np.ones((axis.canvas, 1))
    else:
        first, weights = _lanczos(centres, max(step, 1), axis.pixels)
    # Rounding the running sums keeps the total exact, so that a flat area keeps its colour.
    sums = np.cumsum(weights, axis=1)
    fixed_point = np.diff(np.rint(sums / sums[:, -1:] * (1 << WEIGHT_BITS)), axis=1, prepend=0)
    first[(places < 0) | (places >= axis.scaled)] = PADDING
    return np.column_stack([first, fixed_point]).astype(np.int32)


def _lanczos(
    centres: NDArray[np.float64], stretch: float, pixels: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the first pixel and the weights about each centre. The window ends at an edge."""
    centres = centres.clip(0, pixels)
    count = min(math.ceil(2 * _LOBES * stretch), pixels)
    first = np.ceil(centres - 0.5 - _LOBES * stretch).clip(0, pixels - count)
    distances = (first[:, None] + np.arange(count) + 0.5 - centres[:, None]) / stretch
    return first, np.sinc(distances) * np.sinc(distances / _LOBES) * (abs(distances) < _LOBES)


def _is_pixel_art(backend: Backend, tile: Tile, geometry: Geometry) -> bool:
    """Returns whether a picture of few colours is enlarged, or one in blocks is reduced by them."""
    if side := whole_factor(geometry.scaled, geometry.cropped):
        return _is_in_blocks(tile.pixels, side)
    if geometry.scaled[0] < 2 * geometry.cropped[0]:
        return False
    cells = backend.histogram(tile, HistogramSettings(EXACT))
    if len(cells) > _ART_COLORS:
        return False
    levels = unpack(cells.on_host().keys)[:, :3]
    return len(cells) <= _ART_GREYS or bool(np.ptp(levels, axis=1).any())


def _is_in_blocks(pixels: BackendArray, side: int) -> bool:
    height, width, channels = pixels.shape
    blocks = pixels.reshape(height // side, side, width // side, side, channels)
    # A few rows are enough to tell a photo.
    sample = blocks[:: max(1, len(blocks) // _SAMPLED_ROWS)]
    return all(bool((part == part[:, :1, :, :1]).all()) for part in (sample, blocks))
