"""A histogram's visible cells as weighted points, which is what a palette is fitted to."""

import functools

import numpy as np

from gpumvq.backends.protocol import Backend, Histogram, PointSet
from gpumvq.backends.tables import search_list
from gpumvq.color import OPAQUE, Array, Colors, Metric, Points, metric
from gpumvq.palette.histogram import mean_colors

# Below 1, rare colours count for more than their pixels, and dither is thinner where it is common.
_WEIGHT_POWER = 0.7
_WEIGHT_UNIT = 4  # weights are integers, and the least of them needs some precision


def design_metric(space: str) -> Metric:
    return metric("srgb" if space == "srgb" else "design")


class WeightedPoints:
    """The points of partly transparent cells come first, then those of opaque ones."""

    def __init__(self, backend: Backend, histogram: Histogram, space: str) -> None:
        hidden = int(histogram.keys[0] == 0)
        self.backend, self.metric = backend, design_metric(space)
        self.has_transparent = bool(hidden)
        self.histogram = Histogram(histogram.keys[hidden:], histogram.fields[:, hidden:])
        self.first_opaque = int(np.searchsorted(self.histogram.keys, OPAQUE))
        self.weights = self.histogram.counts
        if space != "srgb":
            self.weights = np.rint(_WEIGHT_UNIT * self.histogram.smoothness**_WEIGHT_POWER).astype(
                np.int64
            )

    @functools.cached_property
    def colors(self) -> Colors:
        return mean_colors(self.histogram)

    @functools.cached_property
    def coordinates(self) -> Points:
        return self.project(self.colors)

    def __len__(self) -> int:
        return len(self.histogram)

    def project(self, colors: Colors) -> Points:
        return self.backend.project(colors, self.metric)

    def is_opaque(self, points: Array) -> Array:
        return points[:, 3] == 255 * self.metric.alpha_weight

    def cluster_sums(self, centres: Points) -> Array:
        """For each centre, its points' weighted coordinate sums and their weight."""
        searches = self._searches(centres)
        return np.sum(
            [part.cluster_sums(search, len(centres)) for part, search in searches], axis=0
        )

    def nearest(self, centres: Points) -> tuple[Array, Array]:
        """Each point's centre, and the squared distance to it."""
        found = [part.nearest(search) for part, search in self._searches(centres)]
        return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])

    def mean_error(self, distances: Array) -> float:
        return float((distances * self.weights.astype(np.float64)).sum() / self.weights.sum())

    def _searches(self, centres: Points) -> list[tuple[PointSet, Array]]:
        # An opaque pixel can take only an opaque entry.
        return [
            (part, search_list(centres, self.is_opaque(centres) if opaque else None))
            for part, opaque in self._parts
        ]

    @functools.cached_property
    def _parts(self) -> list[tuple[PointSet, bool]]:
        spans = slice(0, self.first_opaque), slice(self.first_opaque, len(self))
        return [
            (self.backend.point_set(self.coordinates[span], self.weights[span]), opaque)
            for span, opaque in zip(spans, (False, True), strict=True)
            if span.start < span.stop
        ]
