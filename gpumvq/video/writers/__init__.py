"""Turns patches into the bytes of an animation."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gpumvq.color import Array, Colors
from gpumvq.video.patches import Patch


def with_clear(patch: Patch, colors: Colors, most: int) -> tuple[Array, Colors, int | None]:
    """Returns the indices, their colours, and the transparent index that undrawn pixels have.

    That is None if the palette has no transparent entry, and `most` leaves no room for one.
    """
    indices = patch.indices
    if colors.all() and len(colors) >= most:
        return indices.copy(), colors, None
    colors = np.append(colors, np.uint32(0)) if colors.all() else colors
    clear = int(colors.argmin())
    if patch.replaces or patch.drawn.all():
        return indices.copy(), colors, clear
    kind = np.uint8 if len(colors) <= 256 else np.uint16
    # Arithmetic, because np.where mispredicts a branch on every other pixel of a noisy mask.
    return (
        indices.astype(kind, copy=False) * patch.drawn + ~patch.drawn * kind(clear),
        colors,
        clear,
    )


class Screen:
    """Holds the colours on show, which a search may keep. 0 also stands for unknown."""

    def __init__(self, size: tuple[int, int]) -> None:
        self.colors = np.zeros(size[::-1], np.uint32)

    @contextlib.contextmanager
    def under(self, patch: Patch) -> Iterator[Colors]:
        """Yields the colours beneath the patch, for its search to update."""
        shown = np.ascontiguousarray(self.colors[patch.box])
        yield shown
        if not patch.search or patch.clears:
            self.colors[patch.box] = 0
        elif shown.base is not self.colors:
            self.colors[patch.box] = shown

    def search_for_deflate(
        self, patch: Patch, indices: Array, colors: Colors, clear: int | None
    ) -> None:
        with self.under(patch) as shown:
            if patch.search and clear is not None and len(colors) <= 256:
                patch.search.choose_for_deflate(indices, shown, colors, clear)
            else:
                shown[...] = 0


def delays(patch: Patch, ticks: int, most: int) -> Iterator[int]:
    """Returns the patch's time in ticks. A pause that is too long for one delay takes several."""
    total = round(patch.end * ticks) - round(patch.start * ticks)
    count = -(-total // most)
    return (total * (i + 1) // count - total * i // count for i in range(count))


def plays(loop: int) -> int:
    """Converts GIF's count of repeats to a count of plays, in which 0 is for ever."""
    return loop and min(max(loop, 0) + 1, 65535)
