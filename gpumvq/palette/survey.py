"""Gathers all that designing a palette asks of an image, wherever its pixels are."""

import functools
from dataclasses import dataclass, replace

from gpumvq.backends.arrays import to_host
from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.options import Options
from gpumvq.palette.even import RowReader, even_colors
from gpumvq.palette.histogram import ColorCounts, CountPixels, count_colors, take_sample


@dataclass(frozen=True)
class Survey:
    count: CountPixels
    read: RowReader
    shape: tuple[int, ...]

    @staticmethod
    def of(backend: Backend, tile: Tile) -> "Survey":
        count = functools.partial(backend.histogram, tile)
        return Survey(count, lambda rows: to_host(tile.pixels[rows]), tile.pixels.shape)

    def sample(self) -> Cells:
        return take_sample(self.count, self.shape[0] * self.shape[1])

    def colors(self, options: Options) -> ColorCounts:
        counts = count_colors(self.count, self.shape[0] * self.shape[1], options)
        return replace(counts, even=even_colors(self.read, self.shape, counts.sample))
