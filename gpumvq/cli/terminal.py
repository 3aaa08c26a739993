"""Shows messages and progress, on standard error."""

import contextlib
import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 0.3  # a file that is done by then needs no bar
_UNPRINTABLE = "[\x00-\x1f\x7f-\x9f\ud800-\udfff]"


def say(message: str) -> None:
    """Prints one line. Control characters in a file's name do not reach the terminal."""
    print("\r\x1b[K" * sys.stderr.isatty() + printable(message), file=sys.stderr)


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return re.sub(_UNPRINTABLE, lambda match: ascii(match[0])[1:-1], text)


@contextlib.contextmanager
def progress_bar(
    total: float | None, unit: str, hidden: bool = False
) -> Iterator[Callable[[float], object]]:
    """Yields a function that moves the bar to a position. There is a bar only on a terminal."""
    bars: list[Any] = []
    due = (
        time.monotonic() + _QUIET_SECONDS * (unit == "%")
        if sys.stderr.isatty() and not hidden
        else math.inf
    )

    def move(position: float) -> None:
        if time.monotonic() < due:
            return
        if not bars:
            from tqdm import tqdm

            counts = "" if unit == "%" else "{n:.0f}/{total:.0f} {unit} "
            layout = "{l_bar}{bar}| " + counts + "[{elapsed}<{remaining}]"
            layout = layout if total else "{n:.0f} {unit} [{elapsed}]"
            bars.append(tqdm(total=total, unit=unit, bar_format=layout, leave=False))
        bars[0].update(min(position, total or position) - bars[0].n)

    try:
        yield move
    finally:
        for bar in bars:
            bar.close()
