"""Defines a histogram's occupied cells, as kernels/common/pixel.h does."""

import functools
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.color import OPAQUE, Array, Colors, NDArray, pack

REGIONS = 2 * 16**3 + 1  # coarse boxes of colour: opaque, partly transparent, and transparent
# These two are in kernels/cuda/cells.cu too.
COMMON_ONE_IN = 2000  # of the visible pixels: a button in a screenshot
COMMON_PIXELS = 8  # fewer may be alike by chance


class CellCounts(NamedTuple):
    """Says how many cells there are of each kind, and sums the pixels that are not transparent."""

    transparent: int
    partial: int
    opaque: int
    visible_pixels: int
    visible_weight: int


class Cells(Protocol):
    """Is a histogram where its back end keeps it. The last two methods are for exact colours."""

    @property
    def census(self) -> CellCounts: ...

    def __len__(self) -> int: ...

    def on_host(self) -> "Histogram": ...

    def rare_regions(self, least: int) -> BackendArray:
        """Returns a byte for each region, which is 1 if it has fewer pixels than `least`."""

    def common(self) -> tuple[Colors, Array, Array]:
        """Returns the common visible colours, in order, with their pixels and their weight."""


class Histogram:
    """Holds cells on the host, sorted by key. A key is four bin numbers, packed like a colour."""

    def __init__(self, keys: Colors, fields: NDArray[np.int64]) -> None:
        self.keys = keys
        self.fields = fields  # 6×N: pixels, their weight, and the four channel sums

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def counts(self) -> NDArray[np.int64]:
        return self.fields[0]

    @property
    def weights(self) -> NDArray[np.int64]:
        return self.fields[1]

    @functools.cached_property
    def census(self) -> CellCounts:
        hidden, first_opaque = self.keys.searchsorted(np.array([1, OPAQUE], np.uint32)).tolist()
        pixels, weight = self.fields[:2, hidden:].sum(axis=1).tolist()
        return CellCounts(hidden, first_opaque - hidden, len(self) - first_opaque, pixels, weight)

    def on_host(self) -> "Histogram":
        return self

    def visible(self) -> "Histogram":
        hidden = self.census.transparent
        return Histogram(self.keys[hidden:], self.fields[:, hidden:])

    def mean_colors(self) -> Colors:
        return pack((self.fields[2:] / self.counts + 0.5).astype(np.uint8).T)

    def rare_regions(self, least: int) -> NDArray[np.uint8]:
        return (np.bincount(regions(self.keys), self.counts, REGIONS) < least).view(np.uint8)

    def common(self) -> tuple[Colors, Array, Array]:
        found = np.flatnonzero(self.counts >= least_common_pixels(self.census))
        found = found[found >= self.census.transparent]
        return self.keys[found], self.counts[found], self.weights[found]

    @staticmethod
    def merged(parts: Iterable["Histogram"]) -> "Histogram":
        """Returns the sum of histograms. The parts may be unsorted, and may repeat keys."""
        parts = list(parts)
        keys = np.concatenate([part.keys for part in parts])
        order = np.argsort(keys)
        keys = keys[order]
        starts = run_starts(keys)
        fields = np.concatenate([part.fields for part in parts], axis=1).take(order, axis=1)
        return Histogram(keys[starts], np.add.reduceat(fields, starts, axis=1))


def least_common_pixels(census: CellCounts) -> int:
    return max(COMMON_PIXELS, -(-census.visible_pixels // COMMON_ONE_IN))


def run_starts(values: Array) -> Array:
    """Returns where each run of equal values begins."""
    return np.flatnonzero(np.concatenate([values[:1] == values[:1], values[1:] != values[:-1]]))


def cell_keys(colors: Colors, bins: int) -> Colors:
    if bins == 256:
        return colors
    keys = ((colors & 0xFF00FF) * bins >> 8 & 0xFF00FF) | ((colors >> 8 & 255) * bins & 0xFF00)
    alpha = colors >> 24
    partial = np.flatnonzero(alpha - 1 < 254)
    alpha[partial] = np.maximum(1, alpha[partial] * bins >> 8)
    return (keys | alpha << 24).astype(np.uint32, copy=False)


def regions(colors: Colors) -> Array:
    boxes = (colors & 0xF0F0F0) * np.uint32(0x100100) >> 20
    return (
        boxes
        + np.uint32(REGIONS // 2) * (colors < OPAQUE)
        + np.uint32(REGIONS // 2) * (colors == 0)
    )
