"""Gathers all that designing a palette asks of an image, wherever its pixels are."""

import functools
from dataclasses import dataclass, replace

from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol.counting import Counter, HistogramSettings
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.options import Options
from gpumvq.palette.histogram import EXACT, ColorCounts, CountPixels, count_colors, take_sample
from gpumvq.palette.locked import even_colors

# An image with so much in even areas is drawn, and its fainter borders are no JPEG's blocks.
_GRAPHIC_SHARE = 0.25


@dataclass(frozen=True)
class Survey:
    """Takes histograms of one image."""

    count: CountPixels
    shape: tuple[int, ...]

    @staticmethod
    def of(backend: Counter, tile: Tile) -> "Survey":
        return Survey(functools.partial(backend.histogram, tile), tile.pixels.shape)

    def sample(self) -> Cells:
        return take_sample(self.count, self.shape[0] * self.shape[1])

    def colors(self, options: Options) -> ColorCounts:
        how = HistogramSettings(EXACT, even_rows=range(self.shape[0]))
        areas = self.count(how)
        if areas.census.visible_pixels > _GRAPHIC_SHARE * self.shape[0] * self.shape[1]:
            areas = self.count(replace(how, soft_step=0))
        counts = count_colors(self.count, self.shape[0] * self.shape[1], options)
        return replace(counts, even=even_colors(areas, counts.sample))
