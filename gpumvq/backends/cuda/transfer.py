"""Copies pixels onto the device, whole or in tiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.cuda.copying import fetch
from gpumvq.backends.cuda.launching import launch
from gpumvq.backends.cuda.runtime import free_bytes, upload
from gpumvq.backends.protocol.tiles import Tile

_BYTES_PER_PIXEL = 12  # pixels, their mixed copy and indices, and some to spare
RESERVED_BYTES = 192 << 20  # the hash table, the table of nearest colours and the tree's arrays
_BYTES_AN_IMAGE = 96 << 20  # In a batch, each has such tables of its own.
LEAST_TILE = 1 << 20  # pixels; in smaller ones the launches take longer than the CPU would
_FOUND_NAN = 1


def load(array: Any) -> Tile:
    """Returns the tile on the device. If it is too large, `device_tiles` brings it in parts."""
    if arrays.on_device(array):
        return Tile(_device_bytes(array))
    tile = Tile(arrays.host_bytes(array))
    fits = tile.size <= LEAST_TILE or tile.size <= _tile_pixels()
    return Tile(upload(tile.pixels)) if fits else tile


def device_tiles(tile: Tile) -> Iterator[tuple[slice, Tile]]:
    """Yields the tile on the device, in as few parts as fit, each with its rows."""
    if arrays.on_device(tile.pixels):
        yield slice(None), tile
        return
    for rows, part in tile.split(_tile_pixels() // 2):  # the last is freed after the next arrives
        yield rows, part.moved(upload)


def images_that_fit(pixels: int) -> int:
    """Returns how many images of so many pixels there is room to work on at once."""
    return free_bytes() // (_BYTES_AN_IMAGE + _BYTES_PER_PIXEL * pixels)


def _tile_pixels() -> int:
    pixels = (free_bytes() - RESERVED_BYTES) // _BYTES_PER_PIXEL
    if pixels < LEAST_TILE:
        raise MemoryError(f"only {free_bytes() / 1e6:.0f} MB are free")
    return pixels


def _device_bytes(array: Any) -> Any:
    cupy = arrays.import_cupy()
    height, width, channels = array.shape
    is_bytes = array.dtype == np.uint8 and channels > 1
    if is_bytes and array.flags.c_contiguous and array.data.ptr % 16 == 0:
        return array
    if array.dtype == np.float16:
        array = array.astype(np.float32)
    pixels = cupy.empty((height, width, max(channels, 3)), np.uint8)
    strides = *array.strides[:2], array.strides[2] if channels > 1 else 0
    found = cupy.zeros(1, np.uint32)
    layout = array.dtype.itemsize, *strides, width, height * width, pixels.shape[2]
    launch("to_bytes", pixels.size, array, *layout, pixels, found)
    if array.dtype.kind == "f" and (faults := int(fetch(found)[0])):
        raise arrays.bad_floats(bool(faults & _FOUND_NAN))
    return pixels
