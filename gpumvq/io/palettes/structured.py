"""Reads palettes in JSON."""

import json
from collections.abc import Iterator
from typing import Any

from gpumvq.errors import InputError, OptionError
from gpumvq.io.palettes.limits import MOST_PARTS, at_most, too_many
from gpumvq.options.colors import Rgba, color_list

_COLOR_KEYS = "hex", "rgb", "$value", "value", "color"
_MOST_DEPTH = 16


def parse_json(text: str) -> list[Rgba]:
    if text.count(",") > MOST_PARTS:
        raise too_many()
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has too long a number") from None
    if isinstance(document, dict):
        document = document.get("colors", document.get("palette", document))
    if not isinstance(document, list | dict):
        raise InputError("a JSON palette is a list of colours, or an object from names to colours")
    try:
        return list(at_most(_json_colors(document, 0)))
    except OptionError as error:
        raise InputError(str(error)) from None


def _json_colors(group: Any, depth: int) -> Iterator[Rgba]:
    """Collects the colours. Groups may be nested, as a theme's shades are."""
    named = group.items() if isinstance(group, dict) else enumerate(group, 1)
    for name, entry in named:
        if isinstance(entry, dict) and {"r", "g", "b"} <= set(entry):
            entry = [entry[key] for key in "rgb"]
        elif isinstance(entry, dict):
            entry = next((entry[key] for key in _COLOR_KEYS if key in entry), entry)
        is_list = isinstance(entry, list) and all(
            isinstance(one, str | list | dict) for one in entry
        )
        if (isinstance(entry, dict) or is_list) and depth < _MOST_DEPTH:
            yield from _json_colors(entry, depth + 1)
        else:
            yield from color_list(f"entry {name!r:.40}", [entry])
