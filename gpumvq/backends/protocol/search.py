"""A back end chooses indices for the least distortion plus rate, which makes a file small."""

from typing import NamedTuple, Protocol

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array, Colors, NDArray
from gpumvq.progress import ProgressCallback

# As in kernels/common/gradient.h. The first four fields are the gradient itself.
PATCH_SIDE = 16
CURVATURE, DISTORTION, FREE_PIXELS, CLOSE_PIXELS, GRADIENT_FIELDS = 4, 5, 6, 7, 8


class PerceptualModel(NamedTuple):
    """Holds the settings of kernels/common/distortion.h."""

    feedback: int  # the strength of the error feedback, of 256
    scale: int  # the logarithm of an unmasked pixel's weight, which holds λ
    lean: int = 0  # It moves so much of the feedback, of 256, from the row above to the left.


class Beam(NamedTuple):
    """Says how the search by LZW goes."""

    states: int = 1  # the phrases that it follows at once
    keeps: bool = True  # what is on show, where painting it again would give the same
    reuses: bool = False  # a full dictionary, which pays where the picture repeats


class LookAhead(NamedTuple):
    """Holds the settings of kernels/lanes/look_ahead.h."""

    reach: int  # A pixel that moves so far, over all channels, is painted anew. It is 1 to 127.
    survival: int  # the chance, of 32768, that what is painted lasts a frame if it does not move
    least_weight: int  # of a pixel that is gone in the next frame, in sixteenths of a still's
    weight_a_frame: int  # what each frame that it lasts adds to that


Box = tuple[slice, slice]


class SearchInput(NamedTuple):
    """Holds what a search starts from."""

    model: PerceptualModel
    colors: Colors  # at most 256
    indices: BackendArray  # the first result, which the search replaces with its choice
    shares: Array | None = None  # of each pixel's weight, in sixteenths; 0 locks it


class Searcher(Protocol):
    """Holds an image, ready to have its indices chosen for the least distortion plus rate."""

    def gradient(self, search_input: SearchInput, patches: int, shift: int) -> NDArray[np.int64]:
        """Returns GRADIENT_FIELDS for each entry, summed over one patch in every 2**shift."""

    def deflate_by_segments(
        self, search_input: SearchInput, layout: SegmentLayout, on_progress: ProgressCallback
    ) -> list[bytes]:
        """Returns the parts of a zlib stream of the rows, each after a filter byte of 0."""

    def updated_palette(self, search_input: SearchInput, steps: NDArray[np.int64]) -> Colors:
        """Returns the colours after each entry has moved by its row of a gradient."""


class HostSearcher(Searcher, Protocol):
    """Adds the searches that only the CPU has, which leave the packing to their caller."""

    def choose_by_segments(
        self, search_input: SearchInput, layout: SegmentLayout, on_progress: ProgressCallback
    ) -> None: ...

    def lzw(
        self,
        search_input: SearchInput,
        clear: int,
        shown: Colors,
        beams: list[Beam],
        bands: tuple[range, ...],
        on_progress: ProgressCallback,
    ) -> bytes:
        """Returns GIF's codes.

        Each band is searched with each of the beams, and takes the fewest codes.
        The index `clear`, unless -1, keeps what is `shown`, which is updated.
        """


class SearchRunner(Protocol):
    """Runs the search for a small file."""

    def find_repeats(self, tile: Tile, pinned: Colors) -> tuple[int, Array]:
        """Returns how many pixels repeat an earlier one and, if any do, each one's first copy."""

    def can_deflate(self, tile: Tile, layout: SegmentLayout) -> bool:
        """Returns whether its searcher takes these segments.

        If not, the search is left to the host.
        """

    def searcher(self, tile: Tile, pinned: Colors) -> Searcher:
        """Prepares a search of an analysed tile. Pixels of the `pinned` colours are locked too."""
