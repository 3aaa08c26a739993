"""Reads palette files, whose format is told by their content."""

import codecs
import os
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import pack, unpack
from gpumvq.decoding_options import MAX_PIXELS
from gpumvq.errors import InputError
from gpumvq.io.palettes import binary, css, structured
from gpumvq.io.palettes.limits import MOST_BYTES
from gpumvq.io.palettes.lines import parse_lines
from gpumvq.io.reading.files import head_of, named_in_errors, opened, sniff
from gpumvq.io.reading.source import is_pillow_image, open_picture
from gpumvq.options import MAX_COLORS
from gpumvq.options.colors import Rgba, color_words, parse_color

_NOT_TEXT = re.compile("[\0-\x08\x0e-\x1f]")


def resolve_palette(palette: Any) -> Any:
    """Reads a palette that is given as a file or an image, and returns anything else as it is."""
    if is_pillow_image(palette):
        return _image_colors(palette)
    if not isinstance(palette, str | os.PathLike):
        return palette
    words = color_words(palette) if isinstance(palette, str) else []
    # One colour in a list is enough, so that a slip in another is named. Path.exists would raise on
    # a list that is too long for a name.
    is_list = any(map(parse_color, words)) and ("," in str(palette) or all(map(parse_color, words)))
    if is_list and not os.path.exists(palette):  # noqa: PTH110
        return palette
    with opened(Path(palette)) as file, named_in_errors(palette):
        return read_palette(file, MAX_PIXELS)


def read_palette(file: IO[bytes], max_pixels: int) -> Any:
    kind = sniff(head_of(file))
    if kind is None:
        return parse_palette(file.read(MOST_BYTES + 1))
    from gpumvq.io.reading import decoders

    with decoders.decoding(kind):
        return _image_colors(decoders.open_header(file, kind, max_pixels))


def _image_colors(image: Any) -> Any:
    if image.mode != "P":
        colors = pack(host_bytes(open_picture(image, MAX_PIXELS, to_srgb=True).pixels)).ravel()
        firsts = np.sort(np.unique(colors, return_index=True)[1])
        if len(firsts) > MAX_COLORS:
            raise InputError(f"as a palette, the image has too many colours: {len(firsts)}")
        return unpack(colors[firsts])
    last_used, size = image.getextrema()[1], len(image.getpalette()) // 3
    strip = image.crop((0, 0, size, 1))
    strip.frombytes(bytes(range(size)))
    strip.info.pop("exif", None)
    entries = open_picture(strip, MAX_PIXELS, to_srgb=True).pixels.reshape(size, -1)
    # Formats other than PNG pad their tables with black.
    while image.format != "PNG" and size > last_used + 1 and not entries[size - 1, :3].any():
        size -= 1
    return entries[:size]


def parse_palette(data: bytes) -> tuple[Rgba, ...]:
    if len(data) > MOST_BYTES:
        raise InputError("the file is too large to be a palette")
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a\0")
    colors = binary.parse_signed(data)
    if colors is None and (_NOT_TEXT.search(text) or binary.is_padded_table(data)):
        colors = binary.parse_bare(data)
    elif colors is None:
        try:
            colors = _parse_text(text)
        except InputError:
            # A bare table of bright colours has no byte that a text lacks.
            if len(data) not in binary.TABLE_SIZES or "\n" in text.strip() or data.isascii():
                raise
            colors = binary.parse_bare(data)
    if not colors:
        raise InputError("the palette is empty: the file has no colours")
    return tuple(colors)


def _parse_text(text: str) -> list[Rgba]:
    if text.lstrip().startswith(("{", "[")):
        return structured.parse_json(text)
    return css.parse_css(text) if css.is_css(text) else parse_lines(text)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2] and b"\0\0" not in data[:-4] and data.count(0) > len(data) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    # Colours are ASCII in every code page; only their names can be lost.
    return data.decode(encoding, errors="replace")
