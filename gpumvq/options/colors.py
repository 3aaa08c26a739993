"""Colours as users give them."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

from gpumvq.errors import OptionError

Rgba = tuple[int, int, int, int]

_HEX = re.compile(r"(?:#|0x)?([0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})", re.IGNORECASE)


def parse_hex(text: str) -> Rgba | None:
    """RGB, RGBA, RRGGBB or RRGGBBAA, with or without '#'; None if it is none of these."""
    match = _HEX.fullmatch(text.strip())
    if not match:
        return None
    digits = match[1] if len(match[1]) > 4 else "".join(2 * digit for digit in match[1])
    red, green, blue, alpha = bytes.fromhex(digits.ljust(8, "f"))
    return red, green, blue, alpha


def color_list(name: str, colors: Any) -> tuple[Rgba, ...]:
    """Colours from hex strings, or rows of 3 or 4 integers in 0..255 or floats in 0..1."""
    if isinstance(colors, str):
        colors = colors.replace(",", " ").split()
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
        parsed = parse_hex(color)
        if parsed is None:
            raise OptionError(f"{name} has {color!r}, which is not a hex colour such as #e4002b")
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
