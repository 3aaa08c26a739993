"""The seen error of an image's pixels: its weight against bits, and the palette that lessens it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq.backends.protocol import FULL_STRENGTH
from gpumvq.backends.tables import ColorSet, metric_words
from gpumvq.color import Array, Colors, among, metric
from gpumvq.machine import extension
from gpumvq.options import LOSSY, Options
from gpumvq.palette import DIFFUSION_STRENGTH, Palette
from gpumvq.progress import Watch, in_steps, unwatched

Box = tuple[int, int, int, int]  # left, top, width and height

# λ is the squared error that a bit is worth. It grows with the error that the palette leaves,
# but more slowly, since a nearly exact picture can afford more than its share. Fitted by score.
_USUAL_ERROR, _USUAL_LAMBDA, _ERROR_POWER = 1000, 325, 0.72
# A small picture is looked at more closely, and has less to save.
_SMALL_PIXELS, _SIZE_POWER = 200_000, 0.35
_LEAST_ERROR = 4  # a sixteenth of a level, squared
# Past this at 256 colours a picture is coarse, and can spare no more. Fewer colours leave more.
_MOST_ERROR, _COLORS_POWER = 3000, 1.3
_LOSSY_OFFSET, _LOSSY_POWER = 12, 2.6  # 1 is better than no search, and 100 is plainly coarse
_MEASURING_SCALE = 5 * 256  # any at which shades keep all their bits
_EVEN = np.empty(0, np.uint8)
_PULL_FIELDS, _FULL_EMPHASIS = 7, 256  # as in kernels/search/settle.h


class Seen:
    def __init__(self, options: Options, palette: Palette) -> None:
        target = palette.target(options)
        share = (target.dither != "none") * min(
            1, target.strength / FULL_STRENGTH / DIFFUSION_STRENGTH
        )
        self._leak, self._pinned = round(256 * share), palette.undithered
        # A given palette's colours are all undithered, and would lock every pixel that has one.
        self._locked = ColorSet.of(palette.undithered[: 0 if palette.is_given else None])
        self._most_error = _MOST_ERROR * (256 / len(palette.colors)) ** _COLORS_POWER
        self._set_scale(_MEASURING_SCALE)

    def _set_scale(self, scale: int) -> None:
        self._eye = extension().Eye(metric_words(metric("xyb")), self._leak, scale)

    def region(self, pixels: Array, box: Box, shares: Array = _EVEN) -> Any:
        """`shares` scales each pixel's weight, in sixteenths; 0 locks it."""
        locked = self._locked
        return extension().Region(
            pixels, *box, self._eye, locked.slots, locked.multiplier, locked.shift, shares
        )

    def pulls(
        self,
        pixels: Array,
        boxes: list[Box],
        indices: Array,
        colors: Colors,
        threads: int = 1,
        watch: Watch = unwatched,
    ) -> Array:
        parts = []

        def measure(box: Box) -> Iterator[float]:
            parts.append(pulls_in(self.region(pixels, box), indices, colors))
            yield 1

        in_steps(measure, boxes, threads, watch)
        return np.sum(parts, axis=0)

    def weigh(self, error: float, lossy: float, pixels: int, trade: float = 1) -> None:
        """Sets λ for the regions made from now on. `error` is the first result's `mean_error`."""
        trade *= ((lossy + _LOSSY_OFFSET) / (LOSSY + _LOSSY_OFFSET)) ** _LOSSY_POWER
        trade *= min(1, pixels / _SMALL_PIXELS) ** _SIZE_POWER
        worth = (
            _USUAL_LAMBDA
            * trade
            * (min(max(error, _LEAST_ERROR), self._most_error) / _USUAL_ERROR) ** _ERROR_POWER
        )
        # A weight of w makes an error e cost (w e / 2048)² bits. Coarse steps hide the last digits
        # of the logarithm, which may differ between machines.
        self._set_scale(4 * round(64 * math.log2(2048 / math.sqrt(worth))))

    def settled(self, colors: Colors, pulls: Array) -> Colors:
        """The entries moved as their pixels pull them. Flat and kept colours stay."""
        moved = colors.copy()
        self._eye.move_entries(pulls * ~among(colors, self._pinned)[:, None], moved)
        return moved


def pulls_in(region: Any, indices: Array, colors: Colors) -> Array:
    pulls = np.zeros((len(colors), _PULL_FIELDS), np.int64)
    region.add_pulls(indices, colors, pulls)
    return pulls


def mean_error(pulls: Array) -> float:
    """Of the pixels that are not locked, in squared 32nds of a level."""
    return float(pulls[:, 5].sum() / max(1, pulls[:, 6].sum()) / _FULL_EMPHASIS)
