"""Even areas: the cells of a heat map, a map's countries, swatches. None of them is dithered.

There may be thousands, each too rare to be a flat colour, and their colours may lie as close as a
gradient's. Only their borders tell them apart: a step of a gradient runs on softly into the next.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gpumvq import cancellation
from gpumvq.backends.cells import Cells, run_starts
from gpumvq.color import NO_COLORS, Array, Colors, isin, pack, unpack
from gpumvq.palette.flats import flat_colors

# Gives those rows of an image as bytes on the host, wherever the image is.
RowReader = Callable[[slice], Array]

_SOFT_LEVELS = 2  # no greater step is taken for a gradient's
_LEAST_SIDE = 3  # of an even area
_OUTSIDE = 1  # no colour has this, since every colour of alpha 0 is 0
_STRIP_PIXELS = 1 << 18
_PROBE_PIXELS, _LEAST_PROBE_ROWS, _LEAST_PROBE_STEP = 1 << 15, 12, 5
# Photos have hardly any such runs, and so are spared the survey.
_PROBE_RUN, _PROBE_LEVELS, _LEAST_PROBE_SHARE = 4, 6, 0.004
_HARD_FOR_EACH_SOFT = 8  # a few faint pixels of an outline make no gradient
_ACROSS, _DOWN, _AGAINST_AREAS, _SOFT = range(4)  # what is counted of each colour's border


def even_colors(read: RowReader, shape: tuple[int, ...], sample: Cells) -> Colors:
    """Returns the colours of even areas; or none, if a look at some rows finds only flat ones."""
    height, width = shape[:2]
    rows = max(_LEAST_PROBE_ROWS, _PROBE_PIXELS // width)
    step = min(height, max(_LEAST_PROBE_STEP, height // rows))
    if not _has_even_runs(pack(read(slice(step // 2, None, step))), sample):
        return NO_COLORS
    colors, borders = NO_COLORS, np.zeros((4, 0))
    for strip in _padded_strips(read, height, width):
        own_colors, own_borders = _borders(strip)
        colors, borders = _summed(np.append(colors, own_colors), np.hstack([borders, own_borders]))
    across, down, against_areas, soft = borders
    is_area = np.minimum(across, down) >= 2 * _LEAST_SIDE
    is_step = (soft > against_areas) & (soft * _HARD_FOR_EACH_SOFT > across + down)
    return colors[is_area & ~is_step & (colors != 0)]


def _steps(colors: Colors, others: Colors) -> Array:
    """Returns the greatest difference in any channel."""
    own, other = unpack(colors), unpack(others)
    gaps = np.maximum(own, other) - np.minimum(own, other)
    return np.maximum(np.maximum(gaps[:, 0], gaps[:, 1]), np.maximum(gaps[:, 2], gaps[:, 3]))


def _has_even_runs(rows: Colors, sample: Cells) -> bool:
    flat = rows.ravel()
    all_starts = run_starts(flat)
    starts = all_starts[1:]
    long = np.flatnonzero(np.diff(starts) >= _PROBE_RUN)
    starts, ends = starts[long], starts[long + 1]
    colors = flat[starts]
    steps = np.minimum(_steps(colors, flat[starts - 1]), _steps(colors, flat[ends]))
    is_even = (steps > _PROBE_LEVELS) & (colors != 0)
    least = _LEAST_PROBE_SHARE * len(flat)
    if (ends - starts)[is_even].sum() < least:  # as in a photo, which need not look for flats
        return False
    is_even &= ~isin(colors, flat_colors(sample)[0])
    even_pixels = (ends - starts)[is_even].sum()
    if even_pixels < least:
        return False
    # A picture that is dithered already has such runs too, among far more that are short.
    runs = np.count_nonzero(isin(flat[all_starts], colors[is_even]))
    return bool(runs * _PROBE_RUN <= 2 * even_pixels)


def _padded_strips(read: RowReader, height: int, width: int) -> Iterator[Colors]:
    """Yields each with a margin all around, of the rows beside it or else of what is outside."""
    margin = _LEAST_SIDE
    rows = max(8 * margin, _STRIP_PIXELS // width)
    for top in range(0, height, rows):
        cancellation.check()
        bottom = min(top + rows, height)
        first = max(0, top - margin)
        inner = pack(read(slice(first, bottom + margin)))
        strip = np.full((bottom - top + 2 * margin, width + 2 * margin), _OUTSIDE, np.uint32)
        strip[margin - (top - first) :][: len(inner), margin:-margin] = inner
        yield strip


def _borders(strip: Colors) -> tuple[Colors, Array]:
    """For each end of a run of at least the least side: its colour, and what it counts as."""
    flat, pitch = strip.ravel(), strip.shape[1]
    all_colors, all_counts = [], []
    for step, axis, ends in _ends(flat, pitch):
        ends = ends[flat[ends] != _OUTSIDE]
        colors, others = flat[ends], flat[ends + step]
        is_inside = others != _OUTSIDE
        is_soft = is_inside & (_steps(colors, others) <= _SOFT_LEVELS)
        is_wide = (others == flat[ends + 2 * step]) & (others == flat[ends + 3 * step])
        counts = np.zeros((4, len(ends)), np.bool_)
        counts[axis] = ~is_soft
        counts[_AGAINST_AREAS] = is_inside & is_wide & ~is_soft
        counts[_SOFT] = is_soft
        all_colors.append(colors)
        all_counts.append(counts)
    return np.concatenate(all_colors), np.hstack(all_counts)


def _ends(flat: Colors, pitch: int) -> Iterator[tuple[int, int, Array]]:
    """For each direction: its step, its axis, and the pixels at which a run of three ends."""
    first, last = _LEAST_SIDE * pitch, len(flat) - _LEAST_SIDE * pitch
    for step, axis in ((1, _ACROSS), (pitch, _DOWN)):
        goes_on = flat[:-step] == flat[step:]
        before, earlier, own, next_ = (
            goes_on[first + way * step : last + way * step] for way in (-1, -2, 0, 1)
        )
        yield step, axis, first + np.flatnonzero((before & earlier) > own)
        yield -step, axis, first + np.flatnonzero((own & next_) > before)


def _summed(colors: Colors, counts: Array) -> tuple[Colors, Array]:
    distinct, places = np.unique(colors, return_inverse=True)
    return distinct, np.array([np.bincount(places, row, len(distinct)) for row in counts])
