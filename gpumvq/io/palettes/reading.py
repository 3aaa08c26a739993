"""Reading palette files: GIMP, hex lines, JSON, and images."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import pack, unpack
from gpumvq.errors import InputError, OptionError
from gpumvq.io.reading.files import head_of, named_in_errors, opened, sniff
from gpumvq.io.reading.source import is_pillow_image, open_picture
from gpumvq.options import MAX_COLORS, MAX_PIXELS
from gpumvq.options.colors import Rgba, color_list, parse_hex

_MOST_TEXT_BYTES = 16 << 20
_COMMENT = re.compile(r";|//|#(\s|#|$)")
_GIMP_SETTING = re.compile(r"(name|columns|channels)\s*:", re.IGNORECASE)


def resolve_palette(palette: Any) -> Any:
    """The colours of a palette that is given as a file or an image; anything else as it is."""
    if is_pillow_image(palette):
        return _image_colors(palette)
    if not isinstance(palette, str | os.PathLike):
        return palette
    words = palette.replace(",", " ").split() if isinstance(palette, str) else []
    # Path.exists would raise on a list of colours that is too long for a name.
    if words and all(map(parse_hex, words)) and not os.path.exists(palette):  # noqa: PTH110
        return palette
    with opened(Path(palette)) as file, named_in_errors(palette):
        kind = sniff(head_of(file))
        if kind is None:
            return parse_palette(file.read(_MOST_TEXT_BYTES + 1))
        from gpumvq.io.reading import decoders

        with decoders.decoding(kind):
            return _image_colors(decoders.open_header(file, kind, MAX_PIXELS))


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
    if len(data) > _MOST_TEXT_BYTES:
        raise InputError("the file is too large to be a palette")
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a\0")
    colors = _parse_json(text) if text.lstrip().startswith(("{", "[")) else _parse_lines(text)
    if not colors:
        raise InputError("the palette is empty: the file has no colours")
    return colors


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    # Colours are ASCII in every code page; only their names can be lost.
    return data.decode(encoding, errors="replace")


def _parse_json(text: str) -> tuple[Rgba, ...]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has too long a number") from None
    entries = (
        document.get("colors", document.get("palette")) if isinstance(document, dict) else document
    )
    if not isinstance(entries, list):
        raise InputError('a JSON palette is a list of colours, or an object with one as "colors"')
    colors: list[Rgba] = []
    for number, entry in enumerate(entries, 1):
        color = entry.get("hex", entry.get("rgb")) if isinstance(entry, dict) else entry
        try:
            colors += color_list(f"entry {number}", [color])
        except OptionError as error:
            raise InputError(str(error)) from None
    return tuple(colors)


def _parse_lines(text: str) -> tuple[Rgba, ...]:
    lines = [
        (n, line.strip()) for n, line in enumerate(re.split(r"\r*\n|\r", text), 1) if line.strip()
    ]
    title = " ".join(lines[0][1].lower().split()) if lines else ""
    is_gimp, channels = title == "gimp palette", 3
    colors: list[Rgba] = []
    for number, line in lines[3 if title == "jasc-pal" else is_gimp :]:
        if is_gimp and _GIMP_SETTING.match(line):
            channels += "".join(line.lower().split()) == "channels:rgba"
        elif not (_COMMENT.match(line) or (is_gimp and line.startswith("#"))):
            found = _decimal(line.split()[:channels], channels) if is_gimp else _plain_line(line)
            if not found:
                expected = "numbers from 0 to 255" if is_gimp else "a hex colour such as #e4002b"
                raise InputError(f"line {number}: expected {expected}, not {line[:40]!r}")
            colors += found
    if "paint.net" in title:  # it writes alpha first
        return tuple((red, green, blue, alpha) for alpha, red, green, blue in colors)
    return tuple(colors)


def _decimal(words: list[str], channels: int) -> list[Rgba]:
    if len(words) != channels or not all(re.fullmatch("[0-9]{1,3}", word) for word in words):
        return []
    red, green, blue, alpha = [*map(int, words), 255][:4]
    return [(red, green, blue, alpha)] if max(red, green, blue, alpha) <= 255 else []


def _plain_line(line: str) -> list[Rgba]:
    words = re.findall(r"""[^\s,;"']+""", re.split(r"\s(?:;|//|#\s)", line)[0])
    if len(words) > 1 and all(re.fullmatch("[0-9]{1,3}", word) for word in words[:3]):
        return _decimal(words, 4 if len(words) == 4 else 3)
    # Four bare digits are more likely a colour whose zeros a spreadsheet dropped than RGBA.
    colors = [parse_hex(word) if len(word) != 4 or word[0] == "#" else None for word in words]
    alike = all(
        color and len(word) == len(words[0]) for color, word in zip(colors, words, strict=True)
    )
    return [color for color in (colors if alike else colors[:1]) if color]  # the rest is a name
