"""Says how each kind of option value is checked, typed as text and described."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from gpumvq.errors import OptionError


class Rule(NamedTuple):
    check: Callable[[str, Any], Any]  # from the option's name and value, to the value as stored
    metavar: str
    type: type = str  # in a query string, and on the command line unless there is a `from_text`
    schema: Mapping[str, Any] = {}  # JSON Schema's keywords
    from_text: Callable[[str], Any] | None = None


def whole_in(low: int, high: int) -> Rule:
    return Rule(partial(whole, low=low, high=high), "N", int, {"minimum": low, "maximum": high})


def number_in(low: float, high: float) -> Rule:
    return Rule(partial(number, low=low, high=high), "X", float, {"minimum": low, "maximum": high})


def seconds_in(low: float, high: float) -> Rule:
    return Rule(partial(number, low=low, high=high), "TIME", float, {"minimum": low}, _seconds)


def one_of(*choices: str, aliases: Mapping[Any, str] | None = None) -> Rule:
    def check(name: str, value: Any) -> str:
        value = value.lower() if isinstance(value, str) else value
        if aliases and isinstance(value, str | bool):
            value = aliases.get(value, value)
        if not isinstance(value, str) or value not in choices:
            raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        return value

    return Rule(check, "|".join(choices), str, {"enum": list(choices)})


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


def parse_size(name: str, text: str) -> int:
    """Returns the bytes that a text such as 8MB, 500k or 1.5MiB stands for."""
    match = re.fullmatch(r"(\d{1,15}\.?\d*|\.\d+) ?(?:([kmg])(i?))?b?", text.strip().lower())
    size = match and float(match[1]) * (1024 if match[3] else 1000) ** " kmg".index(match[2] or " ")
    if not size or size < 1:
        raise OptionError(f"{name} must be a size such as 8MB or 500kB, not {text!r}")
    return int(size)


def in_units(size: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(size) >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} bytes"


def _seconds(text: str) -> float:
    try:
        return float(sum(float(part) * 60**i for i, part in enumerate(reversed(text.split(":")))))
    except (ValueError, OverflowError):
        raise OptionError(f"expected seconds or MM:SS, not {text!r}") from None


def _pixel_count(text: str) -> int:
    try:
        if (count := int(float(text))) > 0:
            return count
    except (ValueError, OverflowError):
        pass
    raise OptionError(f"expected a number of pixels such as 500e6, not {text!r}")


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise OptionError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _size(name: str, value: Any) -> int:
    return parse_size(name, value) if isinstance(value, str) else whole(name, value, 1, MOST)


def _crop(name: str, value: Any) -> tuple[int, ...]:
    parts = value
    if isinstance(value, str):
        # In a query string a plus sign arrives as a space.
        match = re.fullmatch(
            r"(\d{1,6})[x×](\d{1,6})(?:[+ ](\d{1,6})[+ ](\d{1,6}))?", value.lower()
        )
        parts = match and [int(part or 0) for part in match.groups()]
    if not isinstance(parts, list | tuple) or len(parts) != 4:
        raise OptionError(f"{name} must be WxH+X+Y, such as 320x240+10+0, not {value!r}")
    return tuple(whole(name, part, int(place < 2), 999_999) for place, part in enumerate(parts))


def _canvas(name: str, value: Any) -> tuple[int, ...]:
    parts = value
    if isinstance(value, str):
        match = re.fullmatch(r"(\d{1,6})[x×](\d{1,6})", value.lower())
        parts = match and [int(part) for part in match.groups()]
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise OptionError(f"{name} must be WxH, such as 512x512, not {value!r}")
    return tuple(whole(name, part, 1, 65535) for part in parts)


def _rotation(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value not in _ROTATIONS:
        raise OptionError(f"{name} must be 0, 90, 180 or 270, not {value!r}")
    return int(float(value))


def _delay(name: str, value: Any) -> float | tuple[float, ...]:
    if isinstance(value, str):
        each = [_seconds(part) for part in value.split(",")]
        value = each if len(each) > 1 else each[0]
    if isinstance(value, Iterable):
        return tuple(number(f"{name}, in seconds,", one, *_DELAYS) for one in value)
    return number(f"{name}, in seconds,", value, *_DELAYS)


def _posterize(name: str, value: Any) -> int | str:
    if isinstance(value, bool) or (text := str(value).lower()) not in _POSTERIZINGS:
        raise OptionError(f"{name} must be 0 to 4, rgb565 or argb4444, not {value!r}")
    return int(text) if text.isdecimal() else text


_ROTATIONS = [0, 90, 180, 270]
ROTATION = Rule(_rotation, "90|180|270", int, {"enum": _ROTATIONS})
_DELAYS = 0.001, 86400
DELAY = Rule(_delay, "TIME[,TIME...]")
CANVAS = Rule(_canvas, "WxH")
_POSTERIZINGS = [*"01234", "rgb565", "argb4444"]
POSTERIZE = Rule(_posterize, "N|rgb565|argb4444", str, {"enum": _POSTERIZINGS})
MOST = 2**62  # a count with no limit of its own still fits int64
PIXELS = Rule(partial(whole, low=1, high=MOST), "N", int, from_text=_pixel_count)
CROP = Rule(_crop, "WxH+X+Y")
SIZE = Rule(_size, "SIZE")
SWITCH = Rule(_switch, "", bool)
