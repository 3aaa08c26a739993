"""A back end resamples an image with a separable filter, whose weights it is given."""

from typing import NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NDArray

WEIGHT_BITS = 14  # The weights of a pixel add up to 1 in so many bits, as in common/resample.h.
PADDING = -1  # It stands for the first source pixel of an output pixel that has none.


class Filter(NamedTuple):
    """Holds a row for each output column and each output row: its first source, then weights."""

    across: NDArray[np.int32]
    down: NDArray[np.int32]

    def output_shape(self, channels: int) -> tuple[int, int, int]:
        """Returns the shape of the result. Padding is transparent, so it brings alpha."""
        is_padded = min(self.across[:, 0].min(), self.down[:, 0].min()) == PADDING
        return len(self.down), len(self.across), 4 if is_padded else channels


class Resampler(Protocol):
    def resample(self, tile: Tile, how: Filter) -> BackendArray:
        """Filters down the columns and then along the rows, with colours weighted by alpha."""
