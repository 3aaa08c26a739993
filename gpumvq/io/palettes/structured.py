"""Palettes in JSON, and in the variables of a style sheet."""

import json
import re
from collections.abc import Iterator
from typing import Any

from gpumvq.errors import InputError, OptionError
from gpumvq.options.colors import Rgba, color_list, parse_color

_VARIABLE = re.compile(r"(?<![\w$@-])((?:--|[$@])[\w-]{1,200})[ \t]{0,99}:([^;{}]{0,4000})")
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?<![:\w])//[^\r\n]*", re.DOTALL)
_OTHER_SPACES = re.compile(
    r"(?:ok)?l(?:ab|ch)\(|hwb\(|color\(|#|(?:rgb|hsl)a?\([\d.]", re.IGNORECASE
)
_COLOR_KEYS = "hex", "rgb", "$value", "value", "color"
_MOST_DEPTH = 16


def parse_json(text: str) -> list[Rgba]:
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
        return list(_json_colors(document, 0))
    except OptionError as error:
        raise InputError(str(error)) from None


def _json_colors(group: Any, depth: int) -> Iterator[Rgba]:
    """Groups may be nested, as a theme's shades are."""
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


def is_css(text: str) -> bool:
    return bool(_VARIABLE.search(text)) and not text.lstrip().lower().startswith("gimp")


def parse_css(text: str) -> list[Rgba]:
    """The variables that are colours. Sizes, fonts and references to others are passed over."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    colors = []
    for variable in _VARIABLE.finditer(text):
        value = variable[2].partition("!")[0].strip()
        # A map in SCSS has a colour after each of its keys.
        for word in (
            re.findall(r":\s*([^,()]+(?:\([^()]*\))?)", value) if value.startswith("(") else [value]
        ):
            # In CSS a bare number is a weight or a count, and never hex.
            color = (
                None
                if re.fullmatch("[0-9a-f]+", word.strip(), re.IGNORECASE)
                else parse_color(word)
            )
            if color:
                colors.append(color)
            elif _OTHER_SPACES.match(word):
                line = 1 + text.count("\n", 0, variable.start())
                raise InputError(
                    f"line {line}: expected hex, rgb(), hsl() or a name, not {word[:40]!r}"
                )
    return colors
