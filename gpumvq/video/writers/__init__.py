"""Turns patches into the bytes of an animation.

A writer takes a patch in two steps. `prepared` needs nothing of what is on show, so it can run
ahead on another thread. `packed` is then the search, with few waits for the GIL.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from gpumvq.color import Colors
from gpumvq.palette import TRANSPARENT
from gpumvq.video.patches import Patch


def with_clear(patch: Patch, most: int) -> Patch:
    """Returns the patch with indices of its own, in which undrawn pixels are transparent.

    It gets no `clear` if the palette has no transparent entry, and `most` leaves no room for one.
    """
    indices, colors = patch.indices, patch.colors
    if colors.all():
        if len(colors) >= most:
            return patch._replace(indices=indices.copy(), clear=None)
        colors = np.concatenate([colors, TRANSPARENT])
    clear = int(colors.argmin())
    if patch.replaces or patch.drawn.all():
        return patch._replace(indices=indices.copy(), colors=colors, clear=clear)
    kind = np.uint8 if len(colors) <= 256 else np.uint16
    # Arithmetic, because np.where mispredicts a branch on every other pixel of a noisy mask.
    indices = np.bitwise_xor(indices, kind(clear), dtype=kind)
    indices *= patch.drawn.view(np.uint8)
    indices ^= kind(clear)
    return patch._replace(indices=indices, colors=colors, clear=clear)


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

    def search_for_deflate(self, patch: Patch) -> None:
        with self.under(patch) as shown:
            if patch.search and patch.clear is not None and len(patch.colors) <= 256:
                patch.search.choose_for_deflate(patch.indices, shown, patch.colors, patch.clear)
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
