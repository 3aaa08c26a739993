"""What a back end does, and the data that it takes and gives. All three give the same bytes."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpumvq import stop
from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import Cells, Histogram
from gpumvq.backends.points import Boxes, HostPointSet, PointSet
from gpumvq.backends.segments import Layout
from gpumvq.color import Array, Colors, Metric, Points
from gpumvq.frozen import frozen
from gpumvq.progress import Watch

MIX_STEP = 17  # levels between the nodes of `Mixes`, as in kernels/common/mixes.h
MASKED, DIFFUSED = ("ordered", "bayer"), ("diffusion", "atkinson")  # the two kinds of dither
FLATS = 4  # as in kernels/common/motion.h
FULL_STRENGTH = 256  # of dither, in fixed point
# As in kernels/common/gradient.h. The first four fields are the gradient itself.
PATCH_SIDE = 16
DISTORTION, FREE_PIXELS, CLOSE_PIXELS, GRADIENT_FIELDS = 5, 6, 7, 8


@frozen
class Tile:
    """Whole rows of an image: contiguous uint8, H×W×3 or H×W×4."""

    pixels: BackendArray
    first_row: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def split(self, most_pixels: int, multiple: int = 1) -> Iterator[tuple[slice, "Tile"]]:
        """Smaller tiles, each with its rows in this one."""
        step = max(1, most_pixels // self.shape[1] // multiple) * multiple
        for top in range(0, self.shape[0], step):
            stop.check()
            rows = slice(top, top + step)
            yield rows, Tile(self.pixels[rows], self.first_row + top)


@frozen
class Counting:
    """How to take a histogram. One pixel stands for each run of 2**shift; if rare, for 4."""

    bins: int
    shift: int = 0
    rare: BackendArray = None  # from `Cells.rare_regions`
    weigh: bool = False  # without it, each pixel's smoothness is 1


@dataclass(frozen=True, eq=False)
class Mixes:
    """What a palette can mix, for each node of a grid over all colours. Red runs fastest."""

    # N×8: the move to the closest mix, in sixteenths of a level; the node's colour if it can be
    # mixed, else 0; and a plane that has the node on one side and every mix on the other, as a
    # normal and the most that a mix's product with it is.
    nodes: NDArray[np.int32]
    colors: Colors  # from dark to light; empty if there are too many to choose among by weight
    shares: NDArray[np.int32]  # N×K: the weight of each colour and those before it, of 4096


@frozen
class Target:
    """A palette with all that is needed to map pixels onto it."""

    colors: Colors
    metric: Metric
    dither: str = "none"
    strength: int = 0  # of FULL_STRENGTH
    undithered: Colors | None = None  # colours that are never dithered, the most important first
    wide: bool = False  # uint16 indices, even if the palette is small
    mixes: Mixes | None = None  # if set, pixels are first moved to what the palette can mix

    @property
    def index_type(self) -> type[np.uint8] | type[np.uint16]:
        return np.uint16 if self.wide or len(self.colors) > 256 else np.uint8


@frozen
class Leaves:
    """The palette index of each occupied cell of a histogram."""

    keys: Colors
    labels: NDArray[np.uint16]
    bins: int
    index_type: type[np.uint8] | type[np.uint16]


@frozen
class Canvas:
    """What is on show in a clip. A pixel of age 0 is to be painted; any other keeps its index."""

    anchor: Tile  # each pixel as it was when last painted
    age: BackendArray
    indices: BackendArray


@frozen
class PerceptualModel:
    """The settings of kernels/common/distortion.h."""

    feedback: int  # the strength of the error feedback, of 256
    scale: int  # the logarithm of an unmasked pixel's weight, which holds λ


@frozen
class Beam:
    """How the search by LZW goes."""

    states: int = 1  # the phrases that it follows at once
    keeps: bool = True  # what is on show, where painting it again would give the same


@frozen
class Trial:
    """What a search starts from."""

    model: PerceptualModel
    colors: Colors  # at most 256
    indices: BackendArray  # the first result, which the search replaces with its choice
    shares: Array | None = None  # of each pixel's weight, in sixteenths; not for segments


class Searcher(Protocol):
    """An image, ready to have its indices chosen for the least distortion plus rate."""

    def gradient(self, trial: Trial, patches: int, shift: int) -> NDArray[np.int64]:
        """GRADIENT_FIELDS for each entry, summed over one patch from each run of 2**shift."""

    def deflate_by_segments(self, trial: Trial, layout: Layout, watch: Watch) -> list[bytes]:
        """The parts of a zlib stream of the rows, each after a filter byte of 0."""


class HostSearcher(Searcher, Protocol):
    """On the CPU, the choice can also be left to another packer."""

    def choose_by_segments(self, trial: Trial, layout: Layout, watch: Watch) -> None: ...

    def choose_by_rows(self, trial: Trial, rows: int, columns: int, watch: Watch) -> None:
        """Matches are sought so far up and to each side, and wherever the source repeats."""

    def lzw(self, trial: Trial, clear: int, shown: Colors, beam: Beam, watch: Watch) -> bytes:
        """GIF's codes. The index `clear`, unless -1, keeps what is `shown`, which is updated."""


class Mapper(Protocol):
    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> BackendArray:
        """The indices. `carry`, W×4, brings diffused error in from above and takes it below."""

    def paint(self, canvas: Canvas) -> None:
        """Maps the canvas's pixels of age 0 into its indices."""


class Backend(Protocol):
    name: str

    @property
    def host(self) -> "Host":
        """The back end for what is in the host's memory already."""

    def active(self) -> AbstractContextManager[Any]:
        """All other calls are made within this."""

    def place(self) -> Hashable:
        """Back ends with the same place can use each other's mappers."""

    def load(self, array: Any) -> Tile:
        """Any array that `arrays.checked` passes, as bytes. It may share the array's memory."""

    def load_each(self, frames: Iterable[Any]) -> Iterator[tuple[Any, Tile]]:
        """Each frame with its tile, which is good until the next is asked for."""

    def deliver(self, indices: BackendArray, source: Any) -> Any:
        """The indices, moved to where the source array is."""

    def blend(self, tile: Tile, under: int, keeps_clear: bool) -> BackendArray:
        """RGBA on a packed colour: RGB, or RGBA if what is fully transparent stays so."""

    def histogram(self, tile: Tile, how: Counting) -> Cells: ...

    def point_set(self, cells: Cells, metric: Metric, by_smoothness: bool) -> PointSet:
        """The visible cells' mean colours, weighted by their smoothness or by their pixels."""

    def assign_leaves(self, tile: Tile, leaves: Leaves) -> BackendArray: ...

    def mapper(self, target: Target) -> Mapper: ...

    def can_deflate(self, tile: Tile, layout: Layout) -> bool:
        """Whether its searcher takes these segments. If not, the search is left to the host."""

    def searcher(self, tile: Tile, locked: Colors) -> Searcher:
        """Pixels of the `locked` colours keep the entry that they have."""

    def new_canvas(self, frame: Tile, index_type: type) -> Canvas:
        """A canvas that holds a copy of the frame, with every pixel at age 0."""

    def compare(self, canvas: Canvas, frame: Tile, tolerance: int, flats: Colors) -> int:
        """Takes the frame's changed pixels into the canvas, and returns their number.

        `flats` is FLATS colours, to which any change counts.
        """

    def used_entries(self, canvas: Canvas, min_age: int, entries: int) -> NDArray[np.bool_]:
        """Which palette entries some pixel of at least that age shows."""

    def expire(self, canvas: Canvas, stale: NDArray[np.bool_]) -> None:
        """Sets to 0 the age of the pixels that show a stale entry."""


class Host(Backend, Protocol):
    """A back end on the CPU, where a result for each cell costs no copy."""

    def histogram(self, tile: Tile, how: Counting) -> Histogram: ...

    def project(self, colors: Colors, metric: Metric) -> Points: ...

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> Boxes:
        """For cells at `bins`, N × axes. `nodes` follows them as they move."""

    def point_set(self, cells: Cells, metric: Metric, by_smoothness: bool) -> HostPointSet: ...

    def searcher(self, tile: Tile, locked: Colors) -> HostSearcher: ...
