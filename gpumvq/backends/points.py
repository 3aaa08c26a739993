"""Describes what a back end does with a histogram's cells, as in kernels/common/points.h.

No result depends on the order of the points, so a device need not sort them. An opaque point takes
only an opaque centre, if there is one, and ties go to the lowest.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.color import UNIT, Array, Colors, NDArray, Points

LEAST_COORDINATE = -(UNIT // 2 + 256)  # black, and room for the rounding of the metric's tables
STRETCH = 17  # tenths; overshooting each step of k-means gets as far as twice as many plain ones
# Below 1, rare colours count for more than their pixels, and dither is thinner where it is common.
_WEIGHT_POWER = 0.7
_WEIGHT_UNIT = 4  # weights are integers, and the least of them needs some precision
REPORT_WORDS, ENTRY_WORDS, OUTLIER_WORDS = 3, 4, 2


# For each node, it has the axis, the last bin of the lower half, and the lower child or else -1.
Cuts = NDArray[np.int32]


class Binning(NamedTuple):
    """Says how points become the cells of a tree."""

    axes: int
    shift: int  # a bin is 2**shift units wide, from LEAST_COORDINATE
    two_roots: bool  # partly transparent points start in box 1, and not in box 0
    placed: Points  # centres that exist already; a weight is halved at `near` from them, squared
    near: int


class OutlierLimit(NamedTuple):
    """Makes a point an outlier beyond a squared distance and so many times the mean."""

    least: int = 2**31 - 1
    times_mean: int = 0


class Outliers(NamedTuple):
    """Lists points that are far from their centres, in no order."""

    colors: Colors
    distances: Array
    pixels: Array
    centres: Array

    def in_order(self) -> "Outliers":
        order = self.colors.argsort()
        return Outliers(*(field[order] for field in self))


class Fit(NamedTuple):
    """Says how well some centres serve the points."""

    centres: Points
    error: int  # the sum of weight times squared distance
    weights: Array  # of each centre's points
    pixels: Array
    worst: NDArray[np.uint64]  # each centre's greatest error, as a float's bits above the colour
    far: Outliers

    @property
    def mean_error(self) -> float:
        return self.error / max(1, int(self.weights.sum()))

    @staticmethod
    def from_report(words: NDArray[np.uint64], entries: int) -> "Fit":
        """Reads the words that `Report` in kernels/common/points.h lays out."""
        end = REPORT_WORDS + ENTRY_WORDS * entries
        weights, pixels, worst, centres = words[REPORT_WORDS:end].reshape(-1, ENTRY_WORDS).T.copy()
        misses = words[end : end + OUTLIER_WORDS * int(words[0])].view(np.int64).reshape(-1, 2)
        first, second = misses.T
        far = Outliers(first.astype(np.uint32), first >> 32, second >> 16, second & 0xFFFF)
        places = centres.view(np.int16).reshape(-1, 4).astype(np.int32)
        return Fit(places, int(words[1]), weights.view("i8"), pixels.view("i8"), worst, far)


class Boxes(Protocol):
    """Holds weighted cells, each in a node of a k-d tree."""

    @staticmethod
    def split(all_boxes: Sequence[Any], cuts: Sequence[Cuts], offsets: Array, size: int) -> Array:
        """Moves cells into their nodes' children, and returns the children's marginals.

        It does so for several of these at once, each by its own cuts. A moved cell adds its weight
        at `offsets[child, axis] + bin` for each axis.
        """


class PointSet(Protocol):
    def boxes(self, how: Binning) -> Boxes: ...

    def kmeans(self, centres: Points, movable: NDArray[np.bool_], steps: int) -> BackendArray:
        """Returns the centres after steps of k-means, all but the last of them stretched."""

    def fit(self, centres: BackendArray, far: OutlierLimit) -> Fit: ...


class HostPointSet(PointSet, Protocol):
    """Holds weighted points on the host, in the order of their cells."""

    def binned(self, how: Binning) -> tuple[NDArray[np.int32], Array, NDArray[np.int32]]:
        """Returns the points' bins, their weights and their first boxes."""

    def nearest(self, centres: Points) -> tuple[Array, Array]:
        """Returns each point's centre, and the squared distance to it."""


@functools.cache
def cell_weights() -> NDArray[np.int64]:
    """Returns a cell's weight for its pixels' sum, by that float's exponent and next six bits."""
    floats = (np.arange(127 << 6, 190 << 6, dtype=np.uint32) << 17).view(np.float32)
    return np.rint(_WEIGHT_UNIT * floats.astype(np.float64) ** _WEIGHT_POWER).astype(np.int64)
