"""PNG, where Pillow alone is too slow or not right."""

from typing import IO, Any

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from gpumvq.color import Array
from gpumvq.io.picture import Picture
from gpumvq.io.reading.pillow import finish, from_pillow
from gpumvq.io.reading.png_stream import Stream, read_stream

_GREY, _RGB = 0, 2


def read(image: Any, file: IO[bytes], max_pixels: int, stream: Stream | None) -> Picture:
    """The picture of a PNG file whose header Pillow has opened as `image`."""
    position = file.tell()
    stream = stream or read_stream(file, max_pixels)
    file.seek(position)
    if b"eXIf" in stream.chunks:
        image.info["exif"] = stream.chunks[b"eXIf"]
    if len(stream.chunks.get(b"cICP", b"")) == 4:
        image.info["nclx_profile"] = {"color_primaries": stream.chunks[b"cICP"][0]}
    if b"tRNS" in stream.chunks and stream.kind in (_GREY, _RGB):
        return finish(image, _with_color_key(image, file, stream.depth, stream.chunks[b"tRNS"]))
    if stream.pixels is None:
        return from_pillow(image, max_pixels)
    return finish(image, np.asarray(stream.pixels).reshape(image.height, image.width, -1))


def _with_color_key(image: Any, file: IO[bytes], depth: int, body: bytes) -> Array:
    """The transparent colour is matched at the file's own bit depth, which Pillow does not do."""
    key = np.frombuffer(body, ">u2").astype(np.uint32) & (2**depth - 1)
    image.info.pop("transparency", None)
    values = np.atleast_3d(np.asarray(image.convert("L") if depth == 1 else image))
    if depth == 16 and values.shape[2] == 3:
        # Pillow keeps each sample's high byte. Read as little-endian, it gives the low one.
        file.seek(0)
        again: Any = PngImageFile(file)
        again.tile = [tile._replace(args="RGB;16L") for tile in again.tile]
        values = values.astype(np.uint16) << 8 | np.asarray(again)
    opaque = (values != key * max(1, 255 // (2**depth - 1))).any(axis=2)
    levels = values if depth < 16 else ((values.astype(np.uint32) + 128) // 257).astype(np.uint8)
    return np.dstack([np.broadcast_to(levels, (*opaque.shape, 3)), opaque * np.uint8(255)])
