"""A back end does seven jobs, each described in a module here. All give the same bytes."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.backends.points import Boxes, HostPointSet
from gpumvq.backends.protocol.counting import Counter
from gpumvq.backends.protocol.details import DetailFinder
from gpumvq.backends.protocol.frames import FrameTracker
from gpumvq.backends.protocol.importance import Analyzer
from gpumvq.backends.protocol.mapping import Assigner
from gpumvq.backends.protocol.resampling import Resampler
from gpumvq.backends.protocol.search import Box, HostSearcher, LookAhead, SearchRunner
from gpumvq.backends.protocol.tiles import Tile, Transfer
from gpumvq.color import Array, Colors, Metric, NDArray, Points

T = TypeVar("T")


class Backend(
    Transfer, Resampler, Analyzer, Counter, Assigner, SearchRunner, FrameTracker, Protocol
):
    """Does all seven jobs in one place: on the CPU, or on one GPU."""

    name: str

    @property
    def host(self) -> "Host":
        """Returns the back end for what is in the host's memory already."""

    def active(self) -> AbstractContextManager[Any]:
        """Returns the context within which all other calls are made."""

    def batch_size(self, pixels: int) -> int:
        """Returns how many images of so many pixels it takes at once."""

    def run_each(self, job: "Callable[[Backend, Any], T]", batch: list[Any]) -> list[T]:
        """Runs a job for each image in lockstep. It is called within `active`."""

    def place(self) -> Hashable:
        """Returns a key for where it works. Back ends with one key can share mappers."""


class Host(Backend, DetailFinder, Protocol):
    """Is a back end on the CPU, where a result for each cell costs no copy."""

    def project(self, colors: Colors, metric: Metric) -> Points: ...

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> Boxes:
        """Returns boxes for cells at `bins`, N × axes. `nodes` follows them as they move."""

    def point_set(self, cells: Cells, metric: Metric, by_importance: bool) -> HostPointSet:
        """Its points are in the order of the cells, if those are a sorted `Histogram`."""

    def searcher(self, tile: Tile, pinned: Colors) -> HostSearcher: ...

    def look_ahead(
        self, frames: list[Array], box: Box, settings: LookAhead, pinned: Colors
    ) -> tuple[Array, Array]:
        """Returns each pixel's mean over the time that it lasts, and its weight.

        The box is in the first of the frames, which are of one shape. A pinned colour is kept.
        """

    def score(self, source: Array, other: Array) -> float:
        """Returns the SSIMULACRA2 of two images of contiguous sRGB bytes."""
