"""Copies pixels onto the device: whole, in tiles, or frame after frame."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.cuda.runtime import free_bytes, launch, upload
from gpumvq.backends.protocol.tiles import Tile

_BYTES_PER_PIXEL = 12  # pixels, their mixed copy and indices, and some to spare
RESERVED_BYTES = 192 << 20  # the hash table, the table of nearest colours and the tree's arrays
LEAST_TILE = 1 << 20  # pixels; in smaller ones the launches take longer than the CPU would
_FOUND_NAN = 1


def load(array: Any) -> Tile:
    """Returns the tile on the device, or on the host if it is too large, for `device_tiles` to
    bring.
    """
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
        yield rows, Tile(upload(part.pixels), part.first_row)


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
    if array.dtype.kind == "f" and (faults := int(found.get()[0])):
        raise arrays.bad_floats(bool(faults & _FOUND_NAN))
    return pixels


class _Slot:
    """Pairs a pinned buffer on the host with one on the device."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        import cupyx

        cupy = arrays.import_cupy()
        self.pinned = cupyx.empty_pinned(shape, np.uint8)
        self.resident = cupy.empty(shape, np.uint8)
        self.free = cupy.cuda.Event(disable_timing=True)
        self.copied = cupy.cuda.Event(disable_timing=True)

    def start_copy(self, pixels: Any, copier: Any) -> None:
        self.copied.synchronize()
        self.pinned[...] = pixels
        # The device buffer is free once the work queued so far is done.
        self.free.record(arrays.import_cupy().cuda.get_current_stream())
        copier.wait_event(self.free)
        self.resident.set(self.pinned, stream=copier)
        self.copied.record(copier)

    def tile(self) -> Tile:
        arrays.import_cupy().cuda.get_current_stream().wait_event(self.copied)
        return Tile(self.resident)


def load_each(frames: Iterable[Any]) -> Iterator[tuple[Any, Tile]]:
    """Host frames are read one ahead, so that each is copied while the one before is worked on."""
    copier = arrays.import_cupy().cuda.Stream(non_blocking=True)
    slots: list[_Slot | None] = [None, None]
    waiting: list[tuple[Any, _Slot]] = []

    def ready(keep: int) -> Iterator[tuple[Any, Tile]]:
        while len(waiting) > keep:
            frame, slot = waiting.pop(0)
            yield frame, slot.tile()

    try:
        for frame in frames:
            if arrays.on_device(frame):
                yield from ready(keep=0)
                yield frame, load(frame)
                continue
            pixels = arrays.host_bytes(frame)
            slots.reverse()
            slot = slots[0]
            if slot is None or slot.pinned.shape != pixels.shape:
                slot = slots[0] = _Slot(pixels.shape)
            slot.start_copy(pixels, copier)
            waiting.append((frame, slot))
            yield from ready(keep=1)
        yield from ready(keep=0)
    except Exception as error:
        if not arrays.is_out_of_memory(error):
            yield from ready(keep=0)  # a bad frame does not cost the good one before it
        raise
    finally:
        copier.synchronize()
