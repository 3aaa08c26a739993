"""Messages and progress, on standard error."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def say(message: str) -> None:
    """One line. Control characters in a file's name do not reach the terminal."""
    line = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], message)
    print("\r\x1b[K" * sys.stderr.isatty() + line, file=sys.stderr)


def in_units(size: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(size) >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} bytes"


@contextlib.contextmanager
def progress_bar(total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A function that moves the bar to a position. There is a bar only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"
    layout = layout if total else "{n:.0f} {unit} [{elapsed}]"
    with tqdm(total=total, unit=unit, bar_format=layout, leave=False) as bar:
        yield lambda position: bar.update(min(position, total or position) - bar.n)
