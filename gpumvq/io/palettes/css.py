"""Reads palettes in the variables of a style sheet: CSS, SCSS or Less."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpumvq import cancellation
from gpumvq.errors import InputError
from gpumvq.io.palettes.limits import at_most
from gpumvq.options.colors import Rgba, parse_color

if TYPE_CHECKING:
    from tinycss2.ast import Node

_VARIABLE = re.compile(r"(?<![\w$@-])(?:--|[$@])[\w-]{1,200}[ \t]{0,99}:")
# CSS lacks the line comments of the others. Strings are matched so as to be passed over.
_COMMENT = re.compile(
    r"""("[^"\n]*"?|'[^'\n]*'?)|/\*.*?(?:\*/|\Z)|(?<![:\w(])//[^\n]*""", re.DOTALL
)
_OTHER_SPACES = re.compile(
    r"(?:ok)?l(?:ab|ch)\(|hwb\(|color\(|#|(?:rgb|hsl)a?\([\d.]", re.IGNORECASE
)
_END_OF_RULE = re.compile(r"\}|;\n|; ?(?=--|[$@])")
# The tokenizer cannot be interrupted, so it is given some rules at a time.
_PART_LENGTH, _MOST_PART_LENGTH = 1 << 15, 1 << 20
_MOST_COLOR_TOKENS = 32


def is_css(text: str) -> bool:
    return bool(_VARIABLE.search(text)) and not text.lstrip()[:4].lower().startswith("gimp")


def parse_css(text: str) -> list[Rgba]:
    """Returns the variables that are colours.

    Sizes, fonts and references to others are passed over.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    return list(at_most(_colors(text)))


def _colors(text: str) -> Iterator[Rgba]:
    import tinycss2

    start, lines_before = 0, 0
    while start < len(text):
        cancellation.check()
        found = _END_OF_RULE.search(text, start + _PART_LENGTH)
        part = text[start : found.end() if found else None]
        if len(part) > _MOST_PART_LENGTH:
            raise InputError(f"line {lines_before + 1}: a rule is too long for a palette")
        for value in _values(tinycss2.parse_component_value_list(part)):
            if color := _color_of(value, lines_before):
                yield color
        start += len(part)
        lines_before += part.count("\n")


def _values(tokens: list["Node"]) -> Iterator["Node"]:
    """Finds the colours that are the whole value of a variable, or of a key in an SCSS map."""
    levels = [_statements(tokens, is_map=False)]
    while levels:
        found = next(levels[-1], None)
        if found is None:
            levels.pop()
        elif found.type in ("{} block", "() block"):
            levels.append(_statements(found.content, is_map=found.type == "() block"))
        else:
            yield found


def _statements(tokens: list["Node"], is_map: bool) -> Iterator["Node"]:
    """Yields the values at one level, and the blocks to go into."""
    tokens = [token for token in tokens if token.type != "whitespace"]
    for at, token in enumerate(tokens):
        is_value = at >= 2 and tokens[at - 1] == ":" and (is_map or _is_variable(tokens, at - 2))
        is_whole = at + 1 == len(tokens) or tokens[at + 1] in (";", "!", "," if is_map else "$")
        if token.type == "{} block" or (is_value and (is_whole or tokens[at + 1].type == "error")):
            yield token


def _is_variable(tokens: list["Node"], at: int) -> bool:
    name = tokens[at]
    if name.type != "ident":
        return bool(name.type == "at-keyword")
    return bool(name.value.startswith("--") or (at > 0 and tokens[at - 1] == "$"))


def _color_of(value: "Node", lines_before: int) -> Rgba | None:
    # A bare number is a weight or a count, and a bare word is a name: neither is hex.
    if value.type == "ident":
        return None if re.fullmatch("[0-9a-f]+", value.lower_value) else parse_color(value.value)
    if value.type == "function":
        is_flat = not any(token.type.endswith(("block", "function")) for token in value.arguments)
        if not is_flat or len(value.arguments) > _MOST_COLOR_TOKENS:
            return None
    elif value.type != "hash":
        return None
    word = value.serialize()
    color = parse_color(word)
    if not color and _OTHER_SPACES.match(word):
        line = lines_before + value.source_line
        raise InputError(f"line {line}: expected hex, rgb(), hsl() or a name, not {word[:40]!r}")
    return color
