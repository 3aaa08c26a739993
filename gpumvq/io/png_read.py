"""PNG, where Pillow alone is too slow or not right.

Plain 8-bit photos are inflated by libdeflate and unfiltered by the native extension, several times
as fast. A transparent colour is matched here at the file's own bit depth.
"""

import struct
from collections.abc import Iterator
from typing import IO, Any

import deflate
import numpy as np
from PIL.PngImagePlugin import PngImageFile

from gpumvq.backends.native import extension
from gpumvq.color import Array
from gpumvq.io.picture import Picture
from gpumvq.io.pillow import finish, from_pillow

_GREY, _RGB, _RGBA = 0, 2, 6
_MOST_INFLATION = 1040  # deflate cannot pack tighter


def read(image: Any, file: IO[bytes], max_pixels: int) -> Picture:
    """The picture of a PNG file whose header Pillow has opened as `image`."""
    position = file.tell()
    file.seek(0)
    data = file.read()
    file.seek(position)
    chunks = list(_chunks(data))
    if not chunks or chunks[0][0] != b"IHDR":
        raise ValueError("it does not begin with IHDR")
    depth, kind, _, _, interlaced = chunks[0][1][8:13]
    found = dict(chunks)
    if b"eXIf" in found:
        image.info["exif"] = bytes(found[b"eXIf"])
    if b"cICP" in found and len(found[b"cICP"]) == 4:
        image.info["nclx_profile"] = {"color_primaries": found[b"cICP"][0]}
    if b"tRNS" in found and kind in (_GREY, _RGB):
        return finish(image, _with_color_key(image, file, depth, found[b"tRNS"]))
    if depth == 8 and kind in (_RGB, _RGBA) and not interlaced and extension():
        stream = b"".join(body for name, body in chunks if name == b"IDAT")
        pixels = _decode(stream, image.height, image.width, 3 if kind == _RGB else 4)
        if pixels is not None:
            return finish(image, pixels)
    return from_pillow(image, max_pixels)


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    view, at = memoryview(data), 8
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        if name == b"IEND":
            return
        yield name, view[at + 8 : at + 8 + size]
        at += size + 12


def _decode(stream: bytes, height: int, width: int, channels: int) -> Array | None:
    """None if anything is amiss: Pillow then reads the file, or says what is wrong."""
    size = height * (width * channels + 1)
    if size > min(_MOST_INFLATION * len(stream), 2**31 - 1):
        return None
    try:
        rows = np.frombuffer(deflate.zlib_decompress(stream, size), np.uint8)
    except deflate.DeflateError:
        return None
    rows = rows if rows.flags.writeable else rows.copy()
    if len(rows) != size or not extension().unfilter(rows, height, width, channels):
        return None
    return rows[: height * width * channels].reshape(height, width, channels)


def _with_color_key(image: Any, file: IO[bytes], depth: int, body: memoryview) -> Array:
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
