"""Converts PNG to a picture. Pillow is loaded only for the kinds of pixel that are not plain."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq.backends import arrays
from gpumvq.color import Array, count_entries
from gpumvq.errors import InputError
from gpumvq.io.picture import Picture
from gpumvq.io.png_chunks import GREY, GREY_ALPHA, INDEXED, RGB, Chunk, png_file
from gpumvq.io.reading import pillow_internals
from gpumvq.io.reading.png_metadata import read_tags
from gpumvq.io.reading.png_stream import Stream
from gpumvq.io.reading.tags import tagged_picture


def picture_of(stream: Stream) -> Picture:
    if any(name == b"acTL" and int.from_bytes(body[:4], "big") > 1 for name, body in stream.others):
        raise InputError("the PNG file is animated; use `gpumvq video` to keep its frames")
    tags = read_tags(stream.others, stream.leading, is_grey=stream.kind in (GREY, GREY_ALPHA))
    if stream.pixels is None:
        pixels = _decoded_by_pillow(stream, keeps_depth=tags.needs_conversion or tags.is_linear)
    else:
        pixels = np.asarray(stream.pixels).reshape(stream.height, stream.width, -1)
    picture = tagged_picture(pixels := arrays.checked(pixels), tags)
    is_as_stored = picture.pixels is pixels and (stream.depth <= 8 or _is_deep_mask(stream))
    return replace(picture, stored=stream.stored) if is_as_stored else picture


def _is_deep_mask(stream: Stream) -> bool:
    """Returns whether it holds a few 16-bit labels, which would all be one level in 8 bits."""
    if stream.kind != GREY:
        return False
    return bool(np.count_nonzero(count_entries(numbers_of(stream.stored), 1 << 16)) <= 256)


def numbers_of(stored: list[Chunk]) -> Array:
    """Returns an indexed picture's indices, or the samples of a grey one of 16 bits."""
    from PIL.PngImagePlugin import PngImageFile

    return np.asarray(PngImageFile(io.BytesIO(png_file(stored))))


def _decoded_by_pillow(stream: Stream, keeps_depth: bool) -> Array:
    from PIL.PngImagePlugin import PngImageFile

    from gpumvq.io.reading.pillow import pixels_of

    data, key = png_file(stream.stored), dict(stream.stored).get(b"tRNS")
    image: Any = PngImageFile(io.BytesIO(data))
    key = key if stream.kind in (GREY, RGB) else None
    if stream.kind == INDEXED and b"PLTE" not in dict(stream.stored):
        raise InputError("the PNG file is damaged or truncated (it has no palette)")
    if key is None and not (keeps_depth and stream.depth == 16):
        return pixels_of(image)
    image.info.pop("transparency", None)
    values = np.atleast_3d(np.asarray(image.convert("L") if stream.depth == 1 else image))
    if stream.depth == 16 and stream.kind == GREY_ALPHA:
        values = values * np.uint16(257)
    elif stream.depth == 16 and stream.kind != GREY:
        again = PngImageFile(io.BytesIO(data))
        pillow_internals.decode_low_bytes(again)
        values = values.astype(np.uint16) << 8 | np.asarray(again)
    if key is None:
        return values
    # The transparent colour is matched at the file's own bit depth, which Pillow does not do.
    most = 2**stream.depth - 1
    hidden = (np.frombuffer(key, ">u2") & most) * max(1, 255 // most)
    opaque = (values != hidden).any(axis=2)
    alpha = opaque * values.dtype.type(np.iinfo(values.dtype).max)
    return np.dstack([np.broadcast_to(values, (*opaque.shape, 3)), alpha])
