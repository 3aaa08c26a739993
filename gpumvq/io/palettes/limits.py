"""Bounds a palette file, so that reading one costs little whatever it holds."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from gpumvq import cancellation
from gpumvq.errors import InputError
from gpumvq.options import MAX_COLORS

T = TypeVar("T")

MOST_BYTES = 16 << 20
MOST_PARTS = 16 * MAX_COLORS  # lines, cells or values: each colour may have a name and so on


def too_many() -> InputError:
    return InputError(f"the palette is too large: it may have at most {MAX_COLORS} colours")


def at_most(items: Iterable[T], most: int = MAX_COLORS) -> Iterator[T]:
    """Refuses as soon as there is one too many."""
    for count, item in enumerate(items, 1):
        cancellation.check()
        if count > most:
            raise too_many()
        yield item
