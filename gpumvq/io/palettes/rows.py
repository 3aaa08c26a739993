"""Splits a text into lines and cells, as a spreadsheet or a person writes them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from gpumvq import cancellation
from gpumvq.errors import InputError
from gpumvq.io.palettes.limits import MOST_PARTS, too_many
from gpumvq.options.colors import color_words, parse_color

COMMENT = re.compile(r";(?!;*$)|//|#(\s|#|$)|sep=.$|```")
LEVEL = re.compile(r"[0-9]{1,3}(?:[.,]0+)?")
_DELIMITERS = "\t;,"
_QUOTED = re.compile(r'"[^"]*"?')
_BRACKETS = re.compile(r"\([^()]{0,100}\)")
_REMARK = re.compile(r"\s(?://|#\s)")
_MOST_LINES_A_ROW = 32
_MOST_LINE = 1 << 20


@dataclass(frozen=True)
class Row:
    number: int
    text: str
    cells: list[str]

    def error(self, expected: str) -> InputError:
        return InputError(f"line {self.number}: expected {expected}, not {self.text[:40]!r}")


def lines_of(text: str) -> list[str]:
    if max(text.count("\n"), text.count("\r")) > MOST_PARTS:
        raise too_many()
    return re.split(r"\r{0,2}\n|\r", text)


def is_blank(line: str) -> bool:
    return not line.strip().strip(",; \t")


def rows_of(lines: list[str], start: int) -> Iterator[Row]:
    """Reads the rows from that line on, without comments.

    A quoted cell may go on over several lines.
    """
    head = [line for line in lines[start : start + 100] if not is_blank(line)]
    # A name may hold another, but only the table's own is in nearly every line.
    usual = max(_DELIMITERS, key=lambda one: sum(one in line for line in head))
    cells_so_far = 0
    while start < len(lines):
        cancellation.check()
        line, used = lines[start].strip(), 1
        if not is_blank(line) and not _is_comment(line):
            row = Row(start + 1, line, [])
            if len(line) > _MOST_LINE:
                raise row.error("a shorter line")
            cells, used = _record(line, lines[start + 1 : start + _MOST_LINES_A_ROW], usual)
            row.cells.extend(_words(cells))
            cells_so_far += len(row.cells)
            if cells_so_far > MOST_PARTS:
                raise too_many()
            yield row
        start += used


def _is_comment(line: str) -> bool:
    is_header = line.startswith(("#,", "#;", "#\t"))  # its first column is the number
    return bool(COMMENT.match(line)) and not is_header


def _record(line: str, following: list[str], usual: str) -> tuple[list[str], int]:
    """Returns the cells, and how many lines they take."""
    line = _BRACKETS.sub(lambda call: call[0].replace(",", " "), line)
    bare = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line)
    if ";" not in bare.replace(" ;", ""):
        bare = bare.partition(" ;")[0]
    bare = _REMARK.split(bare, maxsplit=1)[0].rstrip(",;")
    line = line[: len(bare)]
    delimiter = next(
        (one for one in usual + _DELIMITERS if one in bare), usual if '"' in line else ","
    )
    try:
        reader = csv.reader(
            (f"{one}\n" for one in (line, *following)),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        return next(reader), reader.line_num
    except csv.Error:  # a person's quotes, which need not pair or end a cell
        return line.replace('"', " ").split(delimiter), 1


def _words(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1:
        return color_words(cells[0].replace("'", " ").replace('"', " "))
    return [word for cell in cells for word in _within(cell)]


def _within(cell: str) -> list[str]:
    """Splits a cell that holds all three levels, or several colours."""
    words = re.split(r"[\s,]+", cell.strip("() "))
    if len(words) > 2 and all(map(LEVEL.fullmatch, words)):
        return words
    if len(words) > 1 and all(word[:1] == "#" and parse_color(word) for word in words):
        return words
    return [cell]
