"""Parses colours as users give them."""

import colorsys
import numbers
import re
from collections.abc import Iterable
from typing import Any

from gpumvq.errors import OptionError

Rgba = tuple[int, int, int, int]

_HEX = r"(?i)(?:#|0x)?([0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})"
_CALL = r"(rgb|hsl)a?\(([^()]{1,100})\)"
_NUMBER = r"([0-9]{1,9}\.?[0-9]*|\.[0-9]+)(%|deg)?"


def parse_hex(text: str) -> Rgba | None:
    """Parses RGB, RGBA, RRGGBB or RRGGBBAA, with or without '#'. Anything else gives None."""
    match = re.fullmatch(_HEX, text.strip())
    if not match:
        return None
    digits = match[1] if len(match[1]) > 4 else "".join(2 * digit for digit in match[1])
    red, green, blue, alpha = bytes.fromhex(digits.ljust(8, "f"))
    return red, green, blue, alpha


def parse_color(text: str) -> Rgba | None:
    """Returns a colour in hex, or as CSS names it or writes it with rgb() or hsl()."""
    text = text.strip().lower()
    if (color := parse_hex(text)) or text == "transparent":
        return color or (0, 0, 0, 0)
    if call := re.fullmatch(_CALL, text):
        return _from_function(call[1], re.split(r"[\s,/]+", call[2].strip()))
    if not text.isalpha():
        return None
    from PIL import ImageColor

    if text not in ImageColor.colormap:
        return None
    red, green, blue = ImageColor.getrgb(text)[:3]
    return red, green, blue, 255


def _from_function(name: str, words: list[str]) -> Rgba | None:
    parts = [re.fullmatch(_NUMBER, word) for word in words]
    if len(parts) not in (3, 4) or not all(parts):
        return None
    wholes = (255, 255, 255, 1) if name == "rgb" else (360, 100, 100, 1)
    shares = [
        float(n[1]) / (100 if n[2] == "%" else whole)
        for n, whole in zip(parts, wholes, strict=False)
        if n
    ]
    if name == "hsl":
        shares[:3] = colorsys.hls_to_rgb(shares[0] % 1, shares[2], shares[1])
    red, green, blue, alpha = [*(round(255 * share) for share in shares), 255][:4]
    return (
        (red, green, blue, alpha)
        if 0 <= min(shares) <= max(red, green, blue, alpha) <= 255
        else None
    )


def color_words(text: str) -> list[str]:
    """Returns a list of colours, split at the commas and spaces that are not within brackets."""
    return re.findall(r"[^\s,(]{0,20}\([^()]{0,100}\)|[^\s,]+", text)


def color_list(name: str, colors: Any) -> tuple[Rgba, ...]:
    """Parses colours from strings, or rows of 3 or 4 integers in 0..255 or floats in 0..1."""
    if isinstance(colors, str):
        colors = color_words(colors)
    if hasattr(colors, "tolist"):
        colors = colors.tolist()
    if not isinstance(colors, Iterable):
        raise OptionError(f"{name} must be a list of colours, not {colors!r}")
    rows = [row.tolist() if hasattr(row, "tolist") else row for row in colors]
    if len(rows) in (3, 4) and all(isinstance(row, numbers.Real) for row in rows):
        rows = [rows]  # one colour on its own
    return tuple(_color(name, row) for row in rows)


def _color(name: str, color: Any) -> Rgba:
    if isinstance(color, str):
        parsed = parse_color(color)
        if parsed is None:
            raise OptionError(
                f"{name} has {color!r}, which is not a colour such as #e4002b or white"
            )
        return parsed
    values = list(color) if isinstance(color, Iterable) else []
    if len(values) in (3, 4) and all(isinstance(value, numbers.Real) for value in values):
        scale = 1 if all(isinstance(value, numbers.Integral) for value in values) else 255
        if all(0 <= value * scale <= 255 for value in values):
            red, green, blue, alpha = [*(round(value * scale) for value in values), 255][:4]
            return red, green, blue, alpha
    raise OptionError(
        f"{name} has {color!r}; a colour is 3 or 4 integers from 0 to 255, or floats from 0 to 1"
    )
