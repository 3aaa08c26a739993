"""Decides on which grid an image's histogram is taken, and from which pixels.

A small sample of exact colours comes first. The histogram proper then thins out the colours that
the sample met often and looks at every fourth pixel for the others, so no small mark is missed. The
grid gives way to exact colours when it has too few occupied cells for the palette.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import Cells, Histogram, cell_keys
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.importance import SMOOTH_WEIGHT
from gpumvq.options import Options

CountPixels = Callable[[HistogramSettings], Cells]

EXACT = 256  # bins at which a cell is a colour
DEFAULT_BINS = 64  # cells keep their mean colour, so finer ones add time and little else
_SAMPLE_PIXELS = 12_000  # The smallest flat colour still shows dozens of times.
HISTOGRAM_PIXELS = 1 << 17  # hundreds an entry, which places it within a level
_PIXELS_PER_COLOR = 16  # the least that a large palette is fitted to
_CELLS_PER_COLOR = 8  # with fewer, the grid would show in the palette
_MOST_SAMPLED_COLORS = 1024  # a sample with more is of no image that fits a palette
_MOST_MERGED_COLORS = 1 << 19  # about 30 MB, however many images are fitted


class ColorCounts(NamedTuple):
    """Holds an image's histogram, with a small sample of its exact colours."""

    sample: Cells
    cells: Cells
    bins: int
    complete: bool  # every pixel was counted

    @property
    def is_exact(self) -> bool:
        """Returns whether the cells' keys are all of the image's colours."""
        return self.complete and self.bins == EXACT

    def merged(self, other: "ColorCounts") -> "ColorCounts":
        """Returns the counts of both images, of bounded size."""
        bins = min(self.bins, other.bins)
        cells = Histogram.merged([self.histogram_at(bins), other.histogram_at(bins)])
        samples = Histogram.merged([self.sample.on_host(), other.sample.on_host()])
        sample = _thinned(samples, 2 * _SAMPLE_PIXELS)
        both = ColorCounts(sample, cells, bins, self.complete and other.complete)
        while len(both.cells) > _MOST_MERGED_COLORS:
            bins = both.bins // 2
            both = both._replace(cells=Histogram.merged([both.histogram_at(bins)]), bins=bins)
        return both

    def histogram_at(self, bins: int) -> Histogram:
        cells = self.cells.on_host()
        if bins == self.bins:
            return cells
        return Histogram(cell_keys(cells.mean_colors(), bins), cells.fields)

    def on_host(self) -> "ColorCounts":
        return self._replace(sample=self.sample.on_host(), cells=self.cells.on_host())


def take_sample(count: CountPixels, pixels: int) -> Cells:
    return count(HistogramSettings(EXACT, shift_for(pixels, _SAMPLE_PIXELS), weigh=True))


def count_colors(
    count: CountPixels, sample: Cells, pixels: int, options: Options, counted: int
) -> ColorCounts:
    colors, is_tree = options.colors, options.method == "tree"
    if is_tree or len(sample) > min(colors, _MOST_SAMPLED_COLORS):
        shift = 0 if is_tree else shift_for(pixels, max(counted, _PIXELS_PER_COLOR * colors))
        rare = rare_regions(sample, shift_for(pixels, _SAMPLE_PIXELS)) if shift else None
        weigh = options.space == "oklab"
        bins = options.bins or DEFAULT_BINS
        cells = count(HistogramSettings(bins, shift, rare, weigh))
        enough = colors if is_tree or options.bins else colors * _CELLS_PER_COLOR
        if len(cells) <= enough and bins != EXACT:
            bins, cells = EXACT, count(HistogramSettings(EXACT, shift, rare, weigh))
        if len(cells) > colors or shift == 0:
            return ColorCounts(sample, cells, bins, shift == 0)
    # The image may fit the palette as it is, and only every pixel can tell.
    every = count(HistogramSettings(EXACT)).on_host()
    every.fields[1] *= SMOOTH_WEIGHT // 2  # They were not weighed, and other images' may be added.
    return ColorCounts(sample, every, EXACT, True)


def shift_for(pixels: int, sample: int) -> int:
    """Returns the sampling shift that leaves one to two times `sample` pixels, or all there are."""
    return max(0, (pixels // sample).bit_length() - 1)


def rare_regions(sample: Cells, shift: int) -> BackendArray:
    """Returns the regions of colour that a sample met less than twice."""
    return sample.rare_regions(2 << shift)


def _thinned(cells: Histogram, most: int) -> Histogram:
    """Returns a systematic sample, which keeps the shares of the common colours."""
    if len(cells) <= most:
        return cells
    step = -(-int(cells.counts.sum()) // most)
    counts = np.diff(np.cumsum(cells.counts) // step, prepend=0) * step
    kept = np.flatnonzero(counts)
    fields = np.rint(cells.fields[:, kept] * (counts[kept] / cells.counts[kept]))
    return Histogram(cells.keys[kept], fields.astype(np.int64))
