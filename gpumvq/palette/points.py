"""Presents a histogram's visible cells as weighted points, which is what a palette is fitted to."""

from gpumvq import lockstep
from gpumvq.backends.cells import Cells
from gpumvq.backends.points import Fit, OutlierLimit, PointSet
from gpumvq.backends.protocol import Backend
from gpumvq.color import Array, Colors, Metric, Points, metric


def design_metric(space: str) -> Metric:
    return metric("srgb" if space == "srgb" else "design")


class WeightedPoints:
    def __init__(self, backend: Backend, cells: Cells, space: str) -> None:
        self._backend, self._cells, self._space = backend, cells, space
        self.host = backend.host
        self.metric, self.census = design_metric(space), cells.census

    def __len__(self) -> int:
        return self.census.partial + self.census.opaque

    @lockstep.cached_property
    def set(self) -> PointSet:
        return self._backend.point_set(self._cells, self.metric, self._space != "srgb")

    def project(self, colors: Colors) -> Points:
        return self.host.project(colors, self.metric)

    def colors_of(self, points: Points) -> Colors:
        return lockstep.by_rows(self.metric.colors_of, points)

    def is_opaque(self, points: Array) -> Array:
        return points[:, 3] == 255 * self.metric.alpha_weight

    def fit(self, colors: Colors, far: OutlierLimit | None = None) -> Fit:
        return self.set.fit(self.project(colors), far or OutlierLimit())
