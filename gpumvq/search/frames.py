"""The search on the changed part of each frame of an animation."""

from typing import Any

import numpy as np

from gpumvq.color import Array, Colors
from gpumvq.frozen import frozen
from gpumvq.machine import extension
from gpumvq.options import Options
from gpumvq.palette import Palette, code_bits, index_bits
from gpumvq.search import EFFORTS
from gpumvq.search.seen import Seen, mean_error
from gpumvq.search.still import deflate_parse, tiles

LOOK_AHEAD = 4  # frames; a pixel that stays for so long is worth painting well
# Weights, in sixteenths of a still's. What is gone in a moment is seen less, and least when the
# whole picture moves. Fitted by score.
_LASTING, _FLEETING, _ALL_MOVING = 24, 10, 5
_MEASURED_STRIPS, _STRIP_ROWS = 4, 8  # of a frame with a new palette: enough for its mean error


@frozen
class Aim:
    """What a patch should look like, ready for a parse."""

    regions: list[Any]
    effort: int

    def lzw(self, indices: Array, shown: Colors, colors: Colors, clear: int) -> bytes:
        """GIF's codes. `indices` and `shown`, the colours on show, get the choice."""
        parser = extension().LzwParse(colors, clear, code_bits(len(colors)))
        parser.parse(self.regions[0], indices, shown)
        return parser.finish()

    def choose_for_deflate(self, indices: Array, colors: Colors) -> None:
        how, depth = EFFORTS[self.effort], index_bits(len(colors))
        for region in self.regions:
            parser = deflate_parse(colors)(region, indices, colors, depth, how.rows, how.columns)
            parser.parse_rows(len(indices))


class FrameSearch:
    def __init__(self, options: Options, lossy: float, effort: int, for_lzw: bool) -> None:
        self._options, self._lossy, self._effort, self._for_lzw = options, lossy, effort, for_lzw
        self._palette: Palette | None = None

    def follow(self, palette: Palette, pixels: Array, indices: Array) -> None:
        """Takes note of a whole frame and its first result. A new palette gets a new λ."""
        if palette is self._palette:
            return
        self._palette, self._seen = palette, Seen(self._options, palette)
        (height, width), self._pixels = indices.shape, indices.size
        tops = {height * (2 * i + 1) // (2 * _MEASURED_STRIPS) for i in range(_MEASURED_STRIPS)}
        strips = [(0, top, width, min(_STRIP_ROWS, height - top)) for top in tops]
        pulls = self._seen.pulls(pixels, strips, indices, palette.colors)
        self._seen.weigh(mean_error(pulls), self._lossy, indices.size)

    def aim(self, pixels: Array, drawn: Array, lasts: Array) -> Aim:
        """For a patch of the frame last followed. `drawn` flags the pixels that may be painted."""
        moving = np.count_nonzero(drawn) / self._pixels
        fleeting = np.uint8(round(_FLEETING + (_ALL_MOVING - _FLEETING) * moving**2))
        shares = drawn.view(np.uint8) * (lasts.view(np.uint8) * (_LASTING - fleeting) + fleeting)
        height, width = drawn.shape
        boxes = [(0, 0, width, height)] if self._for_lzw else tiles(height, width)
        pixels = np.ascontiguousarray(pixels)
        return Aim([self._seen.region(pixels, box, shares) for box in boxes], self._effort)
