"""Checked settings: one name, default and check for Python, the command line and HTTP."""

import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gpumvq.errors import OptionError

Rgba = tuple[int, int, int, int]

MAX_COLORS = 65536
MAX_PIXELS = 500_000_000
CHOICES = {
    "method": ("refined", "tree"),
    "space": ("oklab", "srgb"),
    "dither": ("diffusion", "ordered", "none"),
    "backend": ("auto", "cuda", "native", "numpy"),
}
HELP = {
    "colors": "the most colours to use, 1 to 65536",
    "method": "refined adds k-means steps to the k-d tree's palette",
    "space": "where colours are compared; srgb is plain squared error",
    "dither": "how to hide banding",
    "dither_strength": "0 to 1",
    "bins": "histogram bins an axis, 1 to 256",
    "keep": "colours that the palette must hold, such as ffffff,e4002b",
    "quality": "0 to 100: use the fewest colours that reach it",
    "backend": "where the work runs",
    "threads": "CPU threads; all cores if not given",
    "tolerance": "a change of up to this many levels (of 255) counts as noise",
}
TOLERANCE = 4

_HEX = re.compile(r"(?:#|0x)?([0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    colors: int = 256
    method: str = "refined"
    space: str = "oklab"
    dither: str = "diffusion"
    dither_strength: float | None = None
    bins: int | None = None
    palette: Any = None  # becomes a tuple of Rgba
    keep: Any = None  # likewise
    quality: float | None = None
    backend: str = "auto"
    threads: int | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"colors": whole("colors", self.colors, 1, MAX_COLORS)}
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in allowed:
                raise OptionError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
        if self.dither_strength is not None:
            checked["dither_strength"] = number("dither_strength", self.dither_strength, 0, 1)
        if self.bins is not None:
            checked["bins"] = whole("bins", self.bins, 1, 256)
        if self.quality is not None:
            checked["quality"] = number("quality", self.quality, 0, 100)
        if self.threads is not None:
            checked["threads"] = whole("threads", self.threads, 1, 1024)
        if self.keep is not None:
            checked["keep"] = tuple(dict.fromkeys(color_list("keep", self.keep))) or None
        if self.palette is not None:
            checked["palette"] = color_list("palette", self.palette)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_together()

    def _check_together(self) -> None:
        if self.keep and len(self.keep) > self.colors:
            raise OptionError(f"keep has {len(self.keep)} colours, but colors is {self.colors}")
        if self.palette is None:
            return
        if not 1 <= len(self.palette) <= MAX_COLORS:
            raise OptionError(f"palette must have 1 to 65536 colours, not {len(self.palette)}")
        for name in ("keep", "quality"):
            if getattr(self, name) is not None:
                raise OptionError(f"{name} shapes a computed palette, so it cannot go with palette")


def parse_size(name: str, text: str) -> int:
    """Bytes from a text such as 8MB, 500k or 1.5MiB."""
    match = re.fullmatch(r"(\d{1,15}\.?\d*|\.\d+) ?(?:([kmg])(i?))?b?", text.strip().lower())
    size = match and float(match[1]) * (1024 if match[3] else 1000) ** " kmg".index(match[2] or " ")
    if not size or size < 1:
        raise OptionError(f"{name} must be a size such as 8MB or 500kB, not {text!r}")
    return int(size)


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def whole(name: str, value: Any, low: int, high: int) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and low <= value <= high):
        raise OptionError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and low <= value <= high):
        raise OptionError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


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
