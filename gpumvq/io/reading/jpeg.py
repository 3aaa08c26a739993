"""Decodes a JPEG straight into the memory of its array. This does not load NumPy."""

import contextlib
import mmap
import sys
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, cast

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gpumvq.errors import check_size
from gpumvq.io.reading import pillow_internals
from gpumvq.machine import has_extension

if TYPE_CHECKING:
    from gpumvq.color import Array

_BLOCK_BYTES = 1 << 20  # of the file, between two returns to Python


@dataclass(frozen=True)
class Decoded:
    image: Image.Image
    rgb: memoryview | None  # if this is set, only the image's metadata is left


def open_header(file: IO[bytes], max_pixels: int) -> JpegImageFile:
    image = JpegImageFile(file)
    check_size(image.width, image.height, max_pixels)
    return image


def decode(image: JpegImageFile) -> Decoded:
    pillow_internals.read_in_blocks(image, _BLOCK_BYTES)
    if image.mode != "RGB" or not has_extension():
        image.load()
        return Decoded(image, None)
    from gpumvq import _native

    # Pillow keeps four bytes a pixel, and fills the memory that an image has already.
    pixels = image.width * image.height
    memory = _large_memory(4 * pixels)
    mapped = Image.frombuffer("RGBX", image.size, cast(bytes, memory), "raw", "RGBX", 0, 1)
    pillow_internals.decode_into(image, mapped)
    image.load()
    if not pillow_internals.has_decoded_into(image, mapped):
        return Decoded(image, None)
    _native.drop_padding(cast("Array", memory))
    return Decoded(image, memoryview(memory)[: 3 * pixels])


def _large_memory(size: int) -> mmap.mmap:
    """Allocates huge pages where there are any. Faulting in small ones is a fifth of decoding."""
    try:
        if sys.platform != "linux":
            return mmap.mmap(-1, size)
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
