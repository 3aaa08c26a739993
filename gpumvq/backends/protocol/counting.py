"""A back end counts pixels into a histogram, and turns its cells into weighted points."""

from typing import NamedTuple, Protocol

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import Cells
from gpumvq.backends.points import PointSet
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Metric


class HistogramSettings(NamedTuple):
    """Says how to take a histogram. One pixel stands for each run of 2**shift; if rare, for 4."""

    bins: int
    shift: int = 0
    rare: BackendArray = None  # from `Cells.rare_regions`
    weigh: bool = False  # by the tile's importance map, if it has one; else each pixel weighs 1


class Counter(Protocol):
    """Supplies all that a palette is designed from."""

    def histogram(self, tile: Tile, how: HistogramSettings) -> Cells: ...

    def point_set(self, cells: Cells, metric: Metric, by_importance: bool) -> PointSet:
        """Returns the visible cells' mean colours, weighted by importance or by pixels."""
