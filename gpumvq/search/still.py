"""The search on one image."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq.color import NO_COLORS, OPAQUE, Array, Colors, look_up, unpack
from gpumvq.frozen import frozen
from gpumvq.machine import cores, extension
from gpumvq.options import Options
from gpumvq.palette import Palette, code_bits, index_bits
from gpumvq.progress import Watch, in_steps, part_of
from gpumvq.search import EFFORTS
from gpumvq.search.seen import Box, Seen, mean_error, pulls_in

# Tiles are fixed by the image, so threads change nothing. Each starts with no rows to copy from,
# which costs about three rows' bytes.
_LEAST_ROWS, _LEAST_PIXELS, _MOST_COLUMNS = 192, 1 << 17, 4096
_MOST_ROWS = 8192  # places within a tile are 16 bits each way
_STEP_PIXELS = 1 << 15  # between two looks at the watch
_LZW_TRADE = 2.5  # LZW looks no further than the next pixel, and needs more λ for the same score
_MEASURING_SHARE = 0.08  # of the time


@frozen
class Found:
    indices: Array
    colors: Colors
    lzw: bytes | None = None  # GIF's codes for the indices, which plain LZW would not find again


class StillSearch:
    """Searches from one first result, as often as asked."""

    def __init__(
        self,
        pixels: Array,
        indices: Array,
        palette: Palette,
        options: Options,
        is_shared: bool,
        watch: Watch,
    ) -> None:
        """A palette that `is_shared` with other images stays as it is."""
        self._indices, self._colors = indices, palette.colors
        self._seen, self._moves = Seen(options, palette), not (is_shared or options.posterize)
        self._threads, self._boxes = options.threads or cores(), tiles(*indices.shape)
        measuring = part_of(watch, 0, _MEASURING_SHARE)
        pulls = self._seen.pulls(
            pixels, self._boxes, indices, self._colors, self._threads, measuring
        )
        self._error = mean_error(pulls)
        if self._moves:
            self._colors = self._seen.settled(self._colors, pulls)
        # Far from a given palette, only the first result has the right tone, so that is followed.
        self._pixels = look_up(unpack(palette.colors), indices) if palette.is_given else pixels

    def for_deflate(self, lossy: float, effort: int, watch: Watch) -> Found:
        self._seen.weigh(self._error, lossy, self._indices.size)
        how, colors = EFFORTS[effort], self._colors
        depth, settles = index_bits(len(colors)), self._moves and how.settlings > 1
        kind = deflate_parse(colors)
        indices, pulls = np.empty_like(self._indices), list[Array]()

        def parse(box: Box) -> Iterator[float]:
            region, rows = self._seen.region(self._pixels, box), max(1, _STEP_PIXELS // box[2])
            parser = kind(region, indices, colors, depth, how.rows, how.columns)
            for top in range(0, box[3], rows):
                parser.parse_rows(rows)
                yield min(rows, box[3] - top) / box[3]
            if settles:
                pulls.append(pulls_in(region, indices, colors))

        watch = part_of(watch, _MEASURING_SHARE, 1)
        for number in range(rounds := how.rounds if self._moves else 1):
            indices[...] = self._indices
            pulls.clear()
            in_steps(
                parse,
                self._boxes,
                self._threads,
                part_of(watch, number / rounds, (number + 1) / rounds),
            )
            if settles:
                colors = self._seen.settled(colors, np.sum(pulls, axis=0))
        return Found(indices, colors)

    def for_lzw(self, lossy: float, effort: int, watch: Watch) -> Found:
        """LZW's dictionary runs through the whole image, so its tiles are taken in turn."""
        self._seen.weigh(self._error, lossy, self._indices.size, _LZW_TRADE)
        indices, colors, (height, width) = self._indices.copy(), self._colors, self._indices.shape
        parser = extension().LzwParse(colors, -1, code_bits(len(colors)))
        pulls, rows = [], max(4, _LEAST_PIXELS // width // 4 * 4)
        for top in range(0, height, rows):
            region = self._seen.region(self._pixels, (0, top, width, min(rows, height - top)))
            parser.parse(region, indices, NO_COLORS)
            if self._moves and EFFORTS[effort].settlings > 1:
                pulls.append(pulls_in(region, indices, colors))
            watch(top / height)
        colors = self._seen.settled(colors, np.sum(pulls, axis=0)) if pulls else colors
        return Found(indices, colors, parser.finish())


def deflate_parse(colors: Colors) -> Any:
    return extension().DeflateParse if colors.min() < OPAQUE else extension().OpaqueDeflateParse


def tiles(height: int, width: int) -> list[Box]:
    across = -(-width // _MOST_COLUMNS)
    down = max(1, height // max(_LEAST_ROWS, min(_MOST_ROWS, _LEAST_PIXELS * across // width)))
    # Columns are cut on whole bytes, at any depth.
    lefts = [*(width * i // across // 8 * 8 for i in range(across)), width]
    tops = [height * i // down for i in range(down + 1)]
    return [
        (lefts[i], tops[j], lefts[i + 1] - lefts[i], tops[j + 1] - tops[j])
        for j in range(down)
        for i in range(across)
    ]
