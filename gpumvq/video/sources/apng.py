"""Lays APNG's frames over one another as the format says. Pillow pastes where it should blend."""

import io
import itertools
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np
from PIL import Image

from gpumvq.backends.arrays import host_bytes
from gpumvq.errors import InputError, check_size
from gpumvq.io.picture import Picture
from gpumvq.io.png_chunks import Chunk, png_file
from gpumvq.io.reading import png
from gpumvq.io.reading.png_stream import read_chunks, read_stream

_SHARED = b"PLTE", b"tRNS", b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM"
_CLEARS, _RESTORES, _BLENDS = 1, 2, 1


def plays(file: IO[bytes]) -> int:
    control = next((body for name, body in read_chunks(file) if name == b"acTL"), bytes(8))
    return int.from_bytes(control[4:], "big")


def frames(file: IO[bytes], max_pixels: int) -> Iterator[tuple[Picture, float]]:
    """Yields each frame as it is shown, with its milliseconds."""
    canvas = None
    for size, control, chunks in _parts(file):
        width, height, left, top, ticks, rate, disposal, blend = struct.unpack(">4x4I2H2B", control)
        if not (0 < width <= size[0] - left and 0 < height <= size[1] - top):
            raise InputError("the PNG file is damaged: a frame lies outside the picture")
        check_size(*size, max_pixels, "a frame")
        canvas = canvas or Image.new("RGBA", size)
        picture = png.picture_of(read_stream(io.BytesIO(png_file(chunks)), max_pixels))
        part, box = (
            Image.fromarray(host_bytes(picture.pixels)).convert("RGBA"),
            (left, top, left + width, top + height),
        )
        beneath = canvas.crop(box)
        canvas.paste(Image.alpha_composite(beneath, part) if blend == _BLENDS else part, box)
        yield replace(picture, pixels=np.asarray(canvas), stored=None), 1000 * ticks / (rate or 100)
        if disposal in (_CLEARS, _RESTORES):
            canvas.paste(beneath if disposal == _RESTORES else (0, 0, 0, 0), box)


def _parts(file: IO[bytes]) -> Iterator[tuple[tuple[int, int], bytes, list[Chunk]]]:
    """Yields each frame's canvas size, its fcTL, and its chunks as a still has them."""
    chunks = read_chunks(file)
    header = next(chunks)[1]
    size = struct.unpack_from(">II", header)
    shared: list[Chunk] = []
    data: list[Chunk] = []
    control, stated, count = b"", None, 0
    for name, body in itertools.chain(chunks, [(b"fcTL", b"")]):  # an empty one ends the last frame
        if name == b"fcTL":
            if control:
                count += 1
                yield size, control, [(b"IHDR", control[4:12] + header[8:]), *shared, *data]
            # Pixels before the first fcTL are for viewers that cannot animate.
            control, data = (body, []) if body else (control, data)
        elif name in (b"IDAT", b"fdAT"):
            data.append((b"IDAT", body[4 * (name == b"fdAT") :]))
        elif name == b"acTL":
            stated = int.from_bytes(body[:4], "big")
        elif name in _SHARED:
            shared.append((name, body))
    if not count:
        yield size, bytes(4) + header[:8] + bytes(14), [(b"IHDR", header), *shared, *data]
    elif count < (stated or 0):
        raise InputError("the clip is cut short: the PNG file is truncated")
