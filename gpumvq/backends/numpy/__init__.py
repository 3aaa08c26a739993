"""The NumPy back end computes the same palettes and indices as the other two, but no search."""

import numpy as np

from gpumvq.backends.cells import Cells, Histogram
from gpumvq.backends.host import HostBackend
from gpumvq.backends.numpy import analysis, details, histogram, motion, resampling
from gpumvq.backends.numpy.mapping import Mapper
from gpumvq.backends.numpy.points import Boxes, PointSet
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.mapping import Leaves, Target
from gpumvq.backends.protocol.resampling import Filter
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors, Metric, NDArray, Points


class NumpyBackend(HostBackend):
    name = "numpy"
    worst_served = staticmethod(details.worst_served)
    least_missed = staticmethod(details.least_missed)

    def place(self) -> str:
        return self.name

    def resample(self, tile: Tile, how: Filter) -> Array:
        return resampling.resample(tile.pixels, how)

    def importance(self, tile: Tile, soft_step: int) -> Array:
        return analysis.importance_map(tile, soft_step)

    def histogram(self, tile: Tile, how: HistogramSettings) -> Histogram:
        return histogram.count_cells(tile, how)

    def project(self, colors: Colors, metric: Metric) -> Points:
        return metric.project(colors)

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> Boxes:
        return Boxes(bins, weights, nodes)

    def point_set(self, cells: Cells, metric: Metric, by_importance: bool) -> PointSet:
        return PointSet(cells.on_host(), metric, by_importance)

    def assign_leaves(self, tile: Tile, leaves: Leaves) -> Array:
        return histogram.assign_leaves(tile, leaves)

    def mapper(self, target: Target) -> Mapper:
        return Mapper(target)

    def compare(self, state: FrameState, frame: Tile, tolerance: int, flats: Colors) -> int:
        return motion.compare(state, frame, tolerance, flats)

    def used_entries(self, state: FrameState, min_age: int, entries: int) -> NDArray[np.bool_]:
        used = np.zeros(entries, np.bool_)
        used[state.indices[state.age >= min_age]] = True
        return used

    def expire(self, state: FrameState, stale: NDArray[np.bool_]) -> None:
        state.age[stale[state.indices]] = 0
