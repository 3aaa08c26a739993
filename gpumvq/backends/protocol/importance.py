"""A back end analyses an image into the map of kernels/common/importance.h."""

from typing import Protocol

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.protocol.tiles import Tile

# These are as in kernels/common/importance.h and even_areas.h.
BLOCK_SIDE, EVEN_REACH, ANCHORS_BEFORE, ANCHORS_AFTER = 4, 32, 1, 2
SMOOTH_WEIGHT, LOCKED_WEIGHT = 64, 255  # A pixel weighs so much in a histogram.

# A pixel's importance depends on no row that is further from it.
REACH = EVEN_REACH + BLOCK_SIDE * ANCHORS_AFTER

# A step of up to so many levels is no border of an even area. The flat blocks of a JPEG differ by
# about three, but in a drawing every step is meant.
PHOTO_STEP, DRAWING_STEP, NO_EVEN_AREAS = 3, 0, 255


class Analyzer(Protocol):
    def importance(self, tile: Tile, soft_step: int) -> BackendArray:
        """Returns the map. The tile must begin at the top of a block."""


def analyzed(backend: Analyzer, tile: Tile, soft_step: int) -> Tile:
    """Returns the tile with its importance map."""
    return tile._replace(importance=backend.importance(tile, soft_step))


def map_shape(tile: Tile) -> tuple[int, int]:
    return tile.shape[0], -(-tile.shape[1] // BLOCK_SIDE)
