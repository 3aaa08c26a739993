"""The NumPy back end, which is also the readable statement of what the other two compute."""

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.host import HostBackend
from gpumvq.backends.numpy import histogram, motion
from gpumvq.backends.numpy.mapping import Mapper
from gpumvq.backends.numpy.points import Boxes, PointSet
from gpumvq.backends.protocol import Band, Cells, Counting, Film, Leaves, Target
from gpumvq.color import Array, Colors, Metric, Points


class NumpyBackend(HostBackend):
    name = "numpy"

    def histogram(self, band: Band, how: Counting) -> Cells:
        return histogram.count_cells(band, how)

    def project(self, colors: Colors, metric: Metric) -> Points:
        return metric.project(colors)

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> Boxes:
        return Boxes(bins, weights, nodes.copy())

    def point_set(self, points: Points, weights: NDArray[np.int64]) -> PointSet:
        return PointSet(points, weights)

    def assign_leaves(self, band: Band, leaves: Leaves) -> Array:
        return histogram.assign_leaves(band, leaves)

    def mapper(self, target: Target) -> Mapper:
        return Mapper(target)

    def compare(self, film: Film, frame: Band, tolerance: int) -> int:
        return motion.compare(film, frame, tolerance)

    def used_entries(self, film: Film, min_age: int, entries: int) -> NDArray[np.bool_]:
        used = np.zeros(entries, np.bool_)
        used[film.indices[film.age >= min_age]] = True
        return used

    def expire(self, film: Film, stale: NDArray[np.bool_]) -> None:
        film.age[stale[film.indices]] = 0
