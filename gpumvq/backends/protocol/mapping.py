"""A back end assigns each pixel a palette index, with or without dither."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Colors, Metric, NDArray

MIX_STEP = 17  # levels between the nodes of `MixTable`, as in kernels/common/mixes.h
MASKED, DIFFUSED = ("ordered", "bayer"), ("diffusion", "atkinson")  # the two kinds of dither
FULL_STRENGTH = 256  # of dither, in fixed point


@dataclass(frozen=True, repr=False, eq=False)
class MixTable:
    """Says what a palette can mix, for each node of a grid over all colours. Red runs fastest."""

    # N×8: the move to the closest mix, in sixteenths of a level; the node's colour if it can be
    # mixed, else 0; and a plane that has the node on one side and every mix on the other, as a
    # normal and the most that a mix's product with it is.
    nodes: NDArray[np.int32]
    colors: Colors  # from dark to light; empty if there are too many to choose among by weight
    shares: NDArray[np.int32]  # N×K: the weight of each colour and those before it, of 4096


class Target(NamedTuple):
    """Holds a palette with all that is needed to map pixels onto it."""

    colors: Colors
    metric: Metric
    dither: str = "none"
    strength: int = 0  # of FULL_STRENGTH
    pinned: Colors | None = None  # A pixel that has exactly one of these colours is locked.
    wide: bool = False  # uint16 indices, even if the palette is small
    mixes: MixTable | None = None  # if set, pixels are first moved to what the palette can mix
    is_coarse: bool = False  # A pixel that is not locked asks only for even levels.

    @property
    def index_type(self) -> type[np.uint8] | type[np.uint16]:
        return np.uint16 if self.wide or len(self.colors) > 256 else np.uint8


class Leaves(NamedTuple):
    """Holds the palette index of each occupied cell of a histogram."""

    keys: Colors
    labels: NDArray[np.uint16]
    bins: int
    index_type: type[np.uint8] | type[np.uint16]


class Mapper(Protocol):
    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> BackendArray:
        """Returns the indices.

        `carry`, W×4, brings diffused error in from above and takes it below.
        """

    def paint(self, state: FrameState) -> None:
        """Maps the state's pixels of age 0 into its indices."""


class Assigner(Protocol):
    """Assigns pixels to the entries of a palette."""

    def assign_leaves(self, tile: Tile, leaves: Leaves) -> BackendArray: ...

    def mapper(self, target: Target) -> Mapper: ...
