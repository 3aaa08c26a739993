"""A back end counts pixels into a histogram, and turns its cells into weighted points."""

from dataclasses import dataclass
from typing import Protocol

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import Cells
from gpumvq.backends.points import PointSet
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Metric

EVEN_SIDE, EVEN_REACH = 4, 32  # These are as in kernels/common/even_areas.h.


@dataclass(frozen=True)
class HistogramSettings:
    """Says how to take a histogram. One pixel stands for each run of 2**shift; if rare, for 4."""

    bins: int
    shift: int = 0
    rare: BackendArray = None  # from `Cells.rare_regions`
    weigh: bool = False  # without it, each pixel's smoothness is 1
    # If there are any, only the even areas of these rows are counted, at 256 bins. The tile must
    # reach EVEN_REACH rows beyond them, or to the image's edge.
    even_rows: range = range(0)
    soft_step: int = 3  # The flat blocks of a JPEG differ by up to about so many levels.


class Counter(Protocol):
    """Supplies all that a palette is designed from."""

    def histogram(self, tile: Tile, how: HistogramSettings) -> Cells: ...

    def point_set(self, cells: Cells, metric: Metric, by_smoothness: bool) -> PointSet:
        """Returns the visible cells' mean colours, weighted by smoothness or by pixels."""
