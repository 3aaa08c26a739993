"""Gathers all that designing a palette asks of an image, wherever its pixels are."""

import functools

from gpumvq import lockstep
from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.importance import (
    DRAWING_STEP,
    PHOTO_STEP,
    SMOOTH_WEIGHT,
    analyzed,
)
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.palette.histogram import (
    HISTOGRAM_PIXELS,
    ColorCounts,
    CountPixels,
    count_colors,
    take_sample,
)

# A mean weight above this shows that much of the image lies in even areas.
_DRAWING_WEIGHT = SMOOTH_WEIGHT + 8


class Survey:
    """Takes histograms of one image."""

    def __init__(self, count: CountPixels, shape: tuple[int, ...]) -> None:
        self.count = count
        self.shape = shape

    @staticmethod
    def of(backend: Backend, tile: Tile) -> "Survey":
        return Survey(functools.partial(backend.histogram, tile), tile.pixels.shape)

    @lockstep.cached_property
    def sample(self) -> Cells:
        return take_sample(self.count, self.shape[0] * self.shape[1])

    def is_drawing(self) -> bool:
        """Returns whether the image's fainter borders are meant too, and are no JPEG's blocks."""
        census = self.sample.census
        return census.visible_weight > _DRAWING_WEIGHT * census.visible_pixels

    def colors(self, options: Options, counted: int = HISTOGRAM_PIXELS) -> ColorCounts:
        pixels = self.shape[0] * self.shape[1]
        return count_colors(self.count, self.sample, pixels, options, counted)


def surveyed(backend: Backend, tile: Tile, fixed: Palette | None = None) -> tuple[Tile, Survey]:
    """Returns the tile with its importance map, if the palette has a use for one, and a survey."""
    if fixed and not fixed.locks_even_areas:
        return tile, Survey.of(backend, tile)
    tile = analyzed(backend, tile, PHOTO_STEP)
    survey = Survey.of(backend, tile)
    if not survey.is_drawing():
        return tile, survey
    tile = analyzed(backend, tile, DRAWING_STEP)
    return tile, Survey.of(backend, tile)
