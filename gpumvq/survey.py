"""The histogram of an image: on which grid, and from which pixels.

A small probe of exact colours comes first. The histogram proper then samples the colours that the
probe met often and looks at every fourth pixel for the others, so no small mark is missed. The
grid gives way to exact colours when it has too few occupied cells for the palette.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.numpy.histogram import cell_keys, regions
from gpumvq.backends.protocol import REGIONS, Cells, Counting
from gpumvq.color import Colors, pack
from gpumvq.options import Options

Counter = Callable[[Counting], Cells]

EXACT = 256  # bins at which a cell is a colour
DEFAULT_BINS = 64
_PROBE_PIXELS = 1 << 14
_SAMPLE_PIXELS = 1 << 17
_CELLS_PER_COLOR = 8
_MIDDLING_SMOOTHNESS = 32
_MOST_MERGED_COLORS = 1 << 19


@dataclass(frozen=True)
class Survey:
    probe: Cells
    cells: Cells
    bins: int
    complete: bool  # every pixel was counted

    @property
    def is_exact(self) -> bool:
        """Whether the cells' keys are all of the image's colours."""
        return self.complete and self.bins == EXACT

    def merged(self, other: "Survey") -> "Survey":
        """The survey of both images, of bounded size."""
        bins = min(self.bins, other.bins)
        cells = Cells.merged([self.cells_at(bins), other.cells_at(bins)])
        probe = _thinned(Cells.merged([self.probe, other.probe]), 2 * _PROBE_PIXELS)
        both = Survey(probe, cells, bins, self.complete and other.complete)
        while len(both.cells) > _MOST_MERGED_COLORS:
            bins = both.bins // 2
            both = Survey(probe, Cells.merged([both.cells_at(bins)]), bins, both.complete)
        return both

    def cells_at(self, bins: int) -> Cells:
        if bins == self.bins:
            return self.cells
        return Cells(cell_keys(mean_colors(self.cells), bins), self.cells.fields)


def take_probe(count: Counter, pixels: int) -> Cells:
    return count(Counting(EXACT, shift_for(pixels, _PROBE_PIXELS), weigh=True))


def take_survey(
    count: Counter, pixels: int, options: Options, sample: int = _SAMPLE_PIXELS
) -> Survey:
    probe = take_probe(count, pixels)
    colors, is_tree = options.colors, options.method == "tree"
    if is_tree or len(probe) > min(colors, 1024):
        shift = 0 if is_tree else shift_for(pixels, max(sample, 16 * colors))
        rare = rare_regions(probe, shift_for(pixels, _PROBE_PIXELS)) if shift > 1 else None
        weigh = options.space == "oklab"
        bins = options.bins or DEFAULT_BINS
        cells = count(Counting(bins, shift, rare, weigh))
        enough = colors if is_tree or options.bins else colors * _CELLS_PER_COLOR
        if len(cells) <= enough and bins != EXACT:
            bins, cells = EXACT, count(Counting(EXACT, shift, rare, weigh))
        if len(cells) > colors or shift == 0:
            return Survey(probe, cells, bins, shift == 0)
    # The image may fit the palette as it is, and only every pixel can tell.
    cells = count(Counting(EXACT))
    cells.fields[1] *= _MIDDLING_SMOOTHNESS
    return Survey(probe, cells, EXACT, True)


def shift_for(pixels: int, sample: int) -> int:
    """The sampling shift that leaves one to two times `sample` pixels, or all there are."""
    return max(0, (pixels // sample).bit_length() - 1)


def rare_regions(sample: Cells, shift: int) -> NDArray[np.uint8]:
    """The regions of colour that a sample met less than twice."""
    seen = np.bincount(regions(sample.keys), sample.counts, REGIONS)
    return (seen < 2 << shift).view(np.uint8)


def mean_colors(cells: Cells) -> Colors:
    return pack((cells.fields[2:] / cells.counts + 0.5).astype(np.uint8).T)


def _thinned(cells: Cells, most: int) -> Cells:
    """A systematic sample, which keeps the shares of the common colours."""
    if len(cells) <= most:
        return cells
    step = -(-int(cells.counts.sum()) // most)
    counts = np.diff(np.cumsum(cells.counts) // step, prepend=0) * step
    kept = np.flatnonzero(counts)
    fields = np.rint(cells.fields[:, kept] * (counts[kept] / cells.counts[kept]))
    return Cells(cells.keys[kept], fields.astype(np.int64))
