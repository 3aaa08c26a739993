"""A back end keeps track of which pixels change from one frame of a clip to the next."""

from typing import NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Colors, NDArray

FLATS = 4  # as in kernels/common/motion.h


class FrameState(NamedTuple):
    """Holds what is on show in a clip.

    A pixel of age 0 is to be painted; any other keeps its index.
    """

    reference: Tile  # each pixel as it was when last painted
    age: BackendArray
    indices: BackendArray


class FrameTracker(Protocol):
    """Keeps the state of a clip between its frames."""

    def new_frame_state(self, frame: Tile, index_type: type) -> FrameState:
        """Returns a state that holds a copy of the frame, with every pixel at age 0."""

    def take_over(self, state: FrameState) -> FrameState:
        """Returns a state that is on the host as this back end keeps it."""

    def compare(self, state: FrameState, frame: Tile, tolerance: int, flats: Colors) -> int:
        """Takes the frame's changed pixels into the state, and returns their number.

        `flats` is FLATS colours, to which any change counts.
        """

    def used_entries(self, state: FrameState, min_age: int, entries: int) -> NDArray[np.bool_]:
        """Returns which palette entries some pixel of at least that age shows."""

    def expire(self, state: FrameState, stale: NDArray[np.bool_]) -> None:
        """Sets to 0 the age of the pixels that show a stale entry."""
