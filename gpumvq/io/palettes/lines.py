"""Reads palettes of one colour a line: GIMP, JASC, Paint.NET, plain lists and spreadsheets.

A table's columns are told from all its rows, and one that can be read two ways is refused.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from gpumvq import cancellation
from gpumvq.errors import InputError
from gpumvq.io.palettes.limits import at_most
from gpumvq.io.palettes.rows import COMMENT, LEVEL, Row, is_blank, lines_of, rows_of
from gpumvq.options import MAX_COLORS
from gpumvq.options.colors import Rgba, parse_color, parse_hex

_GIMP_SETTING = re.compile(r"(name|columns|channels)\s*:", re.IGNORECASE)
_MARKED = re.compile(r"#|0x|(rgb|hsl)a?\(", re.IGNORECASE)
_EIGHT_DIGITS = re.compile(r"(#|0x)?[0-9a-f]{8}", re.IGNORECASE)
_CHANNEL_TITLES = ("r", "red"), ("g", "green"), ("b", "blue"), ("a", "alpha")
_MOST_TITLE_ROWS, _LONGEST_TITLE = 3, 1000


def parse_lines(text: str) -> list[Rgba]:
    lines = lines_of(text)
    filled = (number for number, line in enumerate(lines) if not is_blank(line))
    firsts = list(itertools.islice(filled, 3))
    title = " ".join(lines[firsts[0]][:200].lower().split()) if firsts else ""
    if title == "gimp palette":
        return list(at_most(_gimp(lines, firsts[0] + 1)))
    start = firsts[-1] + 1 if title == "jasc-pal" else 0
    rows = list(at_most(rows_of(lines, start), MAX_COLORS + _MOST_TITLE_ROWS))
    return _table(rows, alpha_first="paint.net" in title) if rows else []


def _gimp(lines: list[str], start: int) -> Iterator[Rgba]:
    channels = 3
    for number, line in enumerate(map(str.strip, lines[start:]), start + 1):
        if _GIMP_SETTING.match(line):
            channels += "".join(line.lower().split()) == "channels:rgba" and channels == 3
        elif not (is_blank(line) or COMMENT.match(line) or line.startswith("#")):
            yield _levels(Row(number, line, line.split(maxsplit=channels)), range(channels))


def _levels(row: Row, columns: Sequence[int]) -> Rgba:
    cells = [row.cells[column] if column < len(row.cells) else "" for column in columns]
    levels = [int(re.split("[.,]", cell)[0]) if LEVEL.fullmatch(cell) else 256 for cell in cells]
    if max(levels) > 255:
        raise row.error("numbers from 0 to 255")
    red, green, blue, alpha = [*levels, 255][:4]
    return red, green, blue, alpha


def _table(rows: list[Row], alpha_first: bool) -> list[Rgba]:
    titles: list[str] = []
    for _ in range(_MOST_TITLE_ROWS):
        if len(rows) > 1 and _is_header(rows[0], rows[-1]):
            titles, rows = [cell.lower() for cell in rows[0].cells], rows[1:]
    columns = [
        next((i for i, title in enumerate(titles) if title in names), None)
        for names in _CHANNEL_TITLES
    ]
    if None not in columns[:3]:
        return [_levels(row, [column for column in columns if column is not None]) for row in rows]
    if columns[:3].count(None) == 1:
        raise InputError("the header names only two of red, green and blue")
    found = _hex_words(rows, titles)
    if found is None:
        return _by_levels(rows)
    colors = [color for word in found if (color := parse_color(word))]
    if alpha_first or any("argb" in title for title in titles) or _begins_with_alpha(found, titles):
        return [
            (color[1], color[2], color[3], color[0]) if _EIGHT_DIGITS.fullmatch(word) else color
            for word, color in zip(found, colors, strict=True)
        ]
    return colors


def _is_header(row: Row, last: Row) -> bool:
    if max(map(len, row.cells), default=0) > _LONGEST_TITLE:
        return False
    if any(
        re.fullmatch(r"(#|0x)\w+|[a-f.]*[0-9][0-9a-f.]*|\w+\([\d.].*", c, re.IGNORECASE)
        for c in row.cells[: 3 if len(row.cells) == len(last.cells) else 1]
    ):
        return False
    # Red, green and blue are titles over numbers, and colours anywhere else.
    is_over_numbers = sum(bool(LEVEL.fullmatch(cell)) for cell in last.cells) >= 3
    return is_over_numbers or not any(map(parse_color, row.cells[:1] + row.cells[-1:]))


def _hex_words(rows: list[Row], titles: list[str]) -> list[str] | None:
    """Returns the cells that are the colours; or None if levels are."""
    marked = [
        [cell for cell in row.cells if _MARKED.match(cell) and parse_color(cell)]
        for row in at_most(rows)
    ]
    if all(marked) and any(
        len(own) < len(row.cells) for own, row in zip(marked, rows, strict=True)
    ):
        # Beside a long colour, a short one such as #310 is a number.
        return [cell for own in marked for cell in [c for c in own if len(c) > 5] or own]
    has_levels = [bool(_level_run(row)) for row in rows]
    if not any(has_levels) and all(map(_is_plain_list, rows)):
        return _without_lost_zeros(rows)
    kinds: list[Callable[[str], object]] = [
        lambda cell: _MARKED.match(cell) or (len(cell) in (6, 8) and parse_hex(cell)),
        lambda cell: (_is_color(cell) and not cell.isdecimal()) or cell == "000",
    ]
    for kind in kinds[: 1 if any(has_levels) else 2]:
        width = min(len(row.cells) for row in rows)
        columns = [[row.cells[i] for row in rows] for i in range(width)]
        fitting = [
            i for i, cells in enumerate(columns) if all(kind(c) and parse_color(c) for c in cells)
        ]
        titled = [i for i in fitting if i < len(titles) and re.search("hex|rgb|html", titles[i])]
        lettered = [i for i in fitting if not all(map(str.isdecimal, columns[i]))]
        chosen = titled or lettered or fitting * (not all(has_levels))
        if len(chosen) > 1 and kind is kinds[0]:
            raise InputError(
                f"columns {chosen[0] + 1} and {chosen[1] + 1} may both be colours; "
                "put # before those that are"
            )
        # A number beside a name is a thread's, whose shade the name does not tell.
        if chosen and not (
            kind is kinds[1]
            and not titled
            and any(c.isdecimal() and c != "000" for c in columns[0])
        ):
            return columns[chosen[0]]
    if any(has_levels):
        return None
    suits = [
        len(row.cells) > 1 and any(len(c) > 5 and parse_hex(c) for c in row.cells) for row in rows
    ]
    bad = next(
        (row for row, fits in zip(rows, suits, strict=True) if not (fits or _is_plain_list(row))),
        rows[0],
    )
    raise bad.error("a colour such as #e4002b")


def _is_color(cell: str) -> bool:
    # Four bare digits are more likely a colour whose zeros a spreadsheet dropped than RGBA.
    return parse_color(cell) is not None and not (
        len(cell) == 4 and parse_hex(cell) and cell[0] != "#"
    )


def _is_plain_list(row: Row) -> bool:
    """Returns whether the cells are colours of one kind. In `310,Black` one is a number."""
    kinds = {
        len(cell) if parse_hex(cell) and cell[0] != "#" else cell.isalpha() for cell in row.cells
    }
    return all(map(_is_color, row.cells)) and len(kinds) == 1


def _without_lost_zeros(rows: list[Row]) -> list[str]:
    if any(len(cell) == 6 and parse_hex(cell) for row in rows for cell in row.cells):
        for row in rows:
            if any(len(cell) == 3 and cell.isdecimal() and int(cell) for cell in row.cells):
                raise row.error("six digits, as the other colours have")
    return [cell for row in rows for cell in row.cells]


def _level_run(row: Row) -> range:
    """Returns the first three or more whole numbers side by side."""
    cancellation.check()
    run = re.search(
        "1{3,}",
        "".join("01"[bool(re.fullmatch(r"[0-9]{1,5}([.,]0+)?", cell))] for cell in row.cells),
    )
    return range(*run.span()) if run else range(0)


def _by_levels(rows: list[Row]) -> list[Rgba]:
    runs = [_level_run(row) for row in rows]
    for row, run in zip(rows, runs, strict=True):
        if len(run) not in (3, 4, 5) and not (len(row.cells) == 1 and _is_color(row.cells[0])):
            raise row.error("three numbers from 0 to 255")
    is_numbered = all(len(run) > 3 for run in runs) and (
        len(runs[0]) == 5 or _is_numbered(rows, runs)
    )
    return [
        _levels(row, run[is_numbered:][:4]) if run else parse_color(row.cells[0]) or (0, 0, 0, 0)
        for row, run in zip(rows, runs, strict=True)
    ]


def _is_numbered(rows: list[Row], runs: list[range]) -> bool:
    """Returns whether four numbers are one for the row and RGB, and not RGBA."""
    firsts, is_shared = (
        [int(re.split("[.,]", row.cells[run[end]])[0]) for row, run in zip(rows, runs, strict=True)]
        for end in (0, 3)
    )
    counts = len(rows) > 1 and firsts == list(range(firsts[0], firsts[0] + len(rows)))
    ends_in_alpha = 2 * is_shared.count(255) > len(is_shared) or set(is_shared) <= {0, 255}
    if max(firsts) > 255 or (counts and is_shared.count(255) < len(is_shared)):
        return True
    if not ends_in_alpha and len(rows) > 1 and firsts == sorted(set(firsts)):
        raise InputError(
            "the four numbers in a row may be RGBA, or a number and RGB; "
            "add a header such as id,r,g,b"
        )
    return False


def _begins_with_alpha(words: list[str], titles: list[str]) -> bool:
    """Tells where alpha is. Windows and Android put it first, and most of a palette is opaque."""
    if not all(map(_EIGHT_DIGITS.fullmatch, words)) or any("rgba" in title for title in titles):
        return False
    colors = [bytes.fromhex(word[-8:]) for word in words]
    first, last = (sum(color[end] == 255 for color in colors) for end in (0, 3))
    is_css = all(word[0] == "#" for word in words)
    # One colour at several opacities, as a glow's palette has it.
    is_one_tint = is_css and all(
        max(levels) - min(levels) <= 64 for levels in list(zip(*colors, strict=True))[:3]
    )
    if first == len(colors) > last and not is_one_tint and len(colors) > 1:
        return True
    if (2 * last > len(colors) and last > first) or all(len(set(color)) == 1 for color in colors):
        return False
    if is_css and (
        is_one_tint
        or first <= last
        or 2 * first <= len(colors)
        or (b"\0\0\0\0" in colors and not last)
    ):
        return False
    if 2 * first > len(colors) > 2 * last and len(colors) > 1:
        return True
    raise InputError(
        "eight hex digits may begin or end with alpha, and these do not show which; "
        "add a first line RGBA or ARGB"
    )
