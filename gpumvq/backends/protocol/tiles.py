"""A back end takes an image in as tiles, and gives its results back to where the image was."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from gpumvq import cancellation
from gpumvq.backends.arrays import BackendArray


class Tile(NamedTuple):
    """Holds whole rows of an image: contiguous uint8, H×W×3 or H×W×4."""

    pixels: BackendArray
    first_row: int = 0
    importance: BackendArray = None  # Without this map, no place is locked.

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def rows(self, rows: slice) -> "Tile":
        importance = None if self.importance is None else self.importance[rows]
        return Tile(self.pixels[rows], self.first_row + rows.start, importance)

    def moved(self, move: Callable[[BackendArray], BackendArray]) -> "Tile":
        """Returns the tile after a copy to or from a device."""
        importance = None if self.importance is None else move(self.importance)
        return Tile(move(self.pixels), self.first_row, importance)

    def split(self, most_pixels: int, multiple: int = 1) -> Iterator[tuple[slice, "Tile"]]:
        """Yields smaller tiles, each with its rows in this one."""
        step = max(1, most_pixels // self.shape[1] // multiple) * multiple
        for top in range(0, self.shape[0], step):
            cancellation.check()
            rows = slice(top, top + step)
            yield rows, self.rows(rows)


class Transfer(Protocol):
    """Moves pixels between the caller and the back end."""

    def load(self, array: Any) -> Tile:
        """Loads any array that `arrays.checked` passes, as bytes.

        It may share the array's memory.
        """

    def deliver(self, indices: BackendArray, source: Any) -> Any:
        """Returns the indices, moved to where the source array is."""

    def blend(self, tile: Tile, under: int, keeps_clear: bool) -> BackendArray:
        """Blends RGBA onto a packed colour.

        The result is RGB, or RGBA if clear pixels stay clear.
        """
