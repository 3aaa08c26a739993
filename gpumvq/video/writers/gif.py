"""Writes an animated GIF."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from gpumvq.color import NO_COLORS, Colors, count_entries, look_up, unpack
from gpumvq.errors import OptionError
from gpumvq.io.writing import gif
from gpumvq.video.framing import TICKS
from gpumvq.video.patches import Patch
from gpumvq.video.writers import Screen, delays, with_clear

_SMALL_PATCH = 1 << 14  # drawn pixels below which a table of only the colours used is worth finding


class GifWriter:
    def __init__(self, file: IO[bytes], size: tuple[int, int], loop: int, threads: int) -> None:
        self._file, self._size, self._loop = file, size, loop
        self._global, self.screen = NO_COLORS, Screen(size)
        self._has_header = False

    def prepared(self, patch: Patch) -> Patch:
        whole = with_clear(patch, 256)
        if not len(self._global):
            self._global = whole.colors[:256]
        is_global = self._is_global(whole.colors)
        is_small = not is_global and np.count_nonzero(patch.drawn) < _SMALL_PATCH
        if (whole.clear is None and not patch.drawn.all()) or len(whole.colors) > 256 or is_small:
            return _with_fewest_colors(patch)
        return whole

    def packed(self, patch: Patch) -> Iterator[bytes]:
        indices, colors, clear = patch.indices, patch.colors, patch.clear
        if not self._has_header:
            self._has_header = True
            yield gif.header(*self._size, unpack(self._global), self._loop)
        is_global = self._is_global(colors)
        lzw = None
        with self.screen.under(patch) as shown:
            if patch.search:
                lzw = patch.search.lzw(indices, shown, colors, -1 if clear is None else clear)
        image = gif.image(indices, patch.left, patch.top, unpack(colors), is_global, lzw)
        *waits, last = delays(patch, TICKS["gif"], gif.MOST_DELAY)
        for delay in waits:
            yield gif.control(delay, gif.KEEP, clear)
            yield image
        yield gif.control(last, gif.CLEAR if patch.clears else gif.KEEP, clear)
        yield image

    def finish(self) -> None:
        self._file.write(gif.END)

    def _is_global(self, colors: Colors) -> bool:
        return colors.tobytes() == self._global.tobytes()


def _with_fewest_colors(patch: Patch) -> Patch:
    counts = count_entries(patch.indices[patch.drawn], len(patch.colors))
    places = np.arange(len(counts))
    if np.count_nonzero(counts) == 256 and patch.search:
        # The rarest entry gives up its place, since the others are not what is on show.
        rarest = int(np.where(counts, counts, counts.max() + 1).argmin())
        gaps = ((unpack(patch.colors).astype(np.int32) - unpack(patch.colors)[rarest]) ** 2).sum(
            axis=1
        )
        counts[rarest] = 0
        places[rarest] = np.where(counts, gaps, gaps.max() + 1).argmin()
    used = counts > 0
    if used.sum() == 256 and not patch.colors.all():
        raise OptionError("GIF cannot hold 256 colours and transparency; use a smaller palette")
    indices = look_up((np.cumsum(used) - used).astype(np.uint8)[places], patch.indices)
    return with_clear(patch._replace(indices=indices, colors=patch.colors[used]), 256)
