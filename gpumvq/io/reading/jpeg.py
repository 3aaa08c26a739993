"""Decodes a JPEG straight into the memory of its array. This does not load NumPy."""

import io
import re
from collections.abc import Callable
from typing import IO, TYPE_CHECKING, NamedTuple, cast

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gpumvq.errors import check_size
from gpumvq.geometry import Geometry, Reduction, turned
from gpumvq.io.reading import pillow_internals
from gpumvq.io.reading.exif import orientation_of
from gpumvq.io.reading.memory import large_buffer
from gpumvq.machine import has_extension
from gpumvq.options import Options

if TYPE_CHECKING:
    from gpumvq.color import Array

_BLOCK_BYTES = 1 << 20  # of the file, between two returns to Python
# A reduced decoding aliases a little. That does not show if Lanczos then reduces it by this much.
_LEAST_FURTHER_REDUCTION = 2
_END_MARKER = b"\xff\xd9"
_MARKER = re.compile(rb"\xff{1,64}([^\0\xff\xd0-\xd7])")  # Restart markers lie within a scan.
_START_OF_SCAN = 0xDA
_SEGMENTS = {*range(0xC0, 0xD0), *range(0xDA, 0xF0), 0xFE}  # These markers have a length.
# One ending is empty. The other has data for a decoder that wants more, after any restart marker.
_DATA = bytes(range(254, 0, -7))
_FILLERS = b"", _DATA + b"".join(bytes([0xFF, restart]) + _DATA for restart in range(0xD0, 0xD8))


class Decoded(NamedTuple):
    image: Image.Image
    rgb: memoryview | None  # if this is set, only the image's metadata is left
    reduction: Reduction | None = None


def read(
    file: IO[bytes],
    max_pixels: int,
    framing: Options | None = None,
    on_begun: Callable[[], None] = lambda: None,
) -> Decoded:
    """Decodes the file, at a reduced size if the `framing` will scale it down far enough."""
    image = JpegImageFile(file)
    check_size(image.width, image.height, max_pixels)
    if not image.tile:
        raise EOFError("it ends before its pixels")
    reduction = _reduce(image, framing)
    on_begun()
    try:
        return _decode(image)._replace(reduction=reduction)
    except OSError:
        whole = _without_end_marker(file, framing)
        if whole is None:
            raise
        return Decoded(whole, None, reduction)


def _reduce(image: JpegImageFile, framing: Options | None) -> Reduction | None:
    """Has the decoder scale down by 2, 4 or 8, and returns how its upright pixels will lie."""
    if framing is None or not framing.reframes:
        return None
    orientation = orientation_of(image)
    source = turned(image.size, orientation > 4)
    geometry = Geometry.of(source, framing)
    most = int(geometry.cropped[0] / geometry.scaled[0] / _LEAST_FURTHER_REDUCTION)
    factor = min(8, 1 << max(0, most.bit_length() - 1))
    full_width = image.width
    if factor == 1 or min(source) < 8 * factor:
        return None
    drafted = image.draft(None, (image.width // factor, image.height // factor))
    if not drafted:
        return None
    scale = drafted[1][2] / full_width
    # The last row and column may be partial, and a flip makes them the first.
    width, height = turned(image.size, orientation > 4)
    left = (width - source[0] * scale) * (orientation in (2, 3, 6, 7))
    top = (height - source[1] * scale) * (orientation in (3, 4, 7, 8))
    return Reduction(source, (scale, scale), (left, top))


def _without_end_marker(file: IO[bytes], framing: Options | None) -> Image.Image | None:
    """Returns the image if only its end marker is missing, and None if it is really cut short.

    The decoder makes up what is missing without a word. So it is given two different endings, and
    the picture is whole if neither has any effect on it.
    """
    file.seek(0)
    data = _up_to_last_scan(file.read())
    if not data:
        return None
    images = [JpegImageFile(io.BytesIO(data + filler + _END_MARKER)) for filler in _FILLERS]
    for image in images:
        # A progressive file could also be cut between two scans, where no ending has an effect.
        if image.info.get("progressive") and not _has_last_scans(data, len(image.getbands())):
            return None
        _reduce(image, framing)
        image.load()
    return images[0] if images[0].tobytes() == images[1].tobytes() else None


def _up_to_last_scan(data: bytes) -> bytes:
    """Drops what follows the scans. Some phones put data of their own there, with no end marker."""
    end, place = 0, 2
    while (marker := _MARKER.match(data, place)) and marker[1][0] in _SEGMENTS:
        place = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2], "big")
        if marker[1][0] == _START_OF_SCAN:
            after = _MARKER.search(data, place)
            end = place = after.start() if after else len(data)
    return data[:end].rstrip(b"\xff")


def _has_last_scans(data: bytes, components: int) -> bool:
    """Returns whether each component has a scan that brings its finest detail to the last bit."""
    # Such a header is 8 bytes long, names one component, ends at coefficient 63, and drops no bit.
    headers = (part[:5] for part in data.split(b"\xff\xda\x00\x08\x01")[1:])
    finished = {
        head[0] for head in headers if len(head) == 5 and head[3] == 63 and not head[4] & 15
    }
    return len(finished) == components


def _decode(image: JpegImageFile) -> Decoded:
    pillow_internals.read_in_blocks(image, _BLOCK_BYTES)
    if image.mode != "RGB" or not has_extension():
        image.load()
        return Decoded(image, None)
    from gpumvq import _native

    # Pillow keeps four bytes a pixel, and fills the memory that an image has already.
    pixels = image.width * image.height
    memory = large_buffer(4 * pixels)
    mapped = Image.frombuffer("RGBX", image.size, cast(bytes, memory), "raw", "RGBX", 0, 1)
    pillow_internals.decode_into(image, mapped)
    image.load()
    if not pillow_internals.has_decoded_into(image, mapped):
        return Decoded(image, None)
    _native.drop_padding(cast("Array", memory))
    return Decoded(image, memoryview(memory)[: 3 * pixels])
