"""Paints still pixels again, so that what stays gets better with time.

Every few frames, the still pixels that are shown worst are searched along with those that changed.
Such a frame may bring a palette made for just these pixels, and the picture then shows more than
256 colours. The search paints a pixel only where that is worth its bits.
"""

from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.protocol.mapping import Mapper, Target
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NO_COLORS, Array, Colors, isin
from gpumvq.options import SEARCH_TOLERANCE, Options
from gpumvq.palette import Palette
from gpumvq.palette.design import Designer
from gpumvq.palette.points import design_metric
from gpumvq.palette.survey import surveyed
from gpumvq.search.frames import LOOK_AHEAD, FrameSearch

_EVERY = 3  # This is the number of frames from one such frame to the next.
_LAST_AGE = 32  # A pixel that has stayed for longer has had its turns.
LEAST_STILL_SHARE = 0.25  # With less, the camera moves, and what seems still will soon be gone.
# A pixel's error must be worth so many bits, since one alone is dear to code. The eye follows what
# moves, so the bar is higher once that share of the frame does.
_LEAST_BITS_AT_REST, _LEAST_BITS_BESIDE_MOTION, _MOTION_SHARE = 24, 450, 0.003
_MOST_SHARE, _LEAST_SHARE = 0.4, 0.002  # So much of the frame is painted again at a time.

_HISTOGRAM_PIXELS = 1 << 14
_MOST_PINNED = 128
SAMPLE_STEP = 7


def allows_more_colors(options: Options) -> bool:
    return options.colors == Options.colors and options.quality is None


def is_due(frame_number: int, ages: Array) -> bool:
    """Returns whether this frame has its turn, and enough pixels that have come to rest."""
    if not frame_number or frame_number % _EVERY:
        return False
    sample = ages[::SAMPLE_STEP, ::SAMPLE_STEP]
    is_still = sample >= LOOK_AHEAD
    is_recent = is_still & (sample <= _LAST_AGE)
    return bool(is_still.mean() >= LEAST_STILL_SHARE and is_recent.mean() >= _LEAST_SHARE * 10)


class Refiner(NamedTuple):
    """Holds what painting one frame again takes, until the writer knows what is on show."""

    search: FrameSearch
    source: Array
    palette: Palette

    @property
    def may_add_colors(self) -> bool:
        """Returns False if fewer colours or one palette were asked for, so that no more show."""
        is_fixed = self.palette.is_shared or self.palette.is_exact
        return allows_more_colors(self.search.options) and not is_fixed

    @property
    def pinned(self) -> Colors:
        """Returns the flat colours, which their pixels must find again in any other palette."""
        return self.palette.colors[isin(self.palette.colors, self.search.pinned)][:_MOST_PINNED]

    def worst_shown(self, shown: Colors, ages: Array, is_lasting: Array) -> Array | None:
        """Returns which still pixels are worth a search, or None if too few are."""
        errors = squared_errors(shown, self.source)
        errors *= is_lasting & (ages > 0) & (shown != 0)
        moving = np.count_nonzero(ages < _EVERY) / ages.size
        bars = _LEAST_BITS_AT_REST, _LEAST_BITS_BESIDE_MOTION
        bits = float(np.interp(moving, (0, _MOTION_SHARE), bars))
        # It is not np.quantile, whose first call loads NumPy's masked arrays.
        sample = np.sort(errors[::SAMPLE_STEP, ::SAMPLE_STEP], axis=None)
        least = float(sample[int((1 - _MOST_SHARE) * len(sample))])
        # An error within the tolerance may be noise, which the next frame will not have.
        is_worst = errors > max(least, SEARCH_TOLERANCE**2, bits * self.search.squared_levels_a_bit)
        return is_worst if np.count_nonzero(is_worst) >= _LEAST_SHARE * shown.size else None

    def first_result(self, drawn: Array) -> tuple[Array, Colors]:
        """Returns a palette for the drawn pixels, with the index of each one's nearest entry."""
        places = np.flatnonzero(drawn)
        colors = self.palette_for(places) if self.may_add_colors else self.palette.colors
        return self.nearest(places, self.mapper(colors)), colors

    def palette_for(self, places: Array, start: Colors = NO_COLORS) -> Colors:
        options = self.search.options
        host = backends.cpu(options.threads)
        tile = gathered(self.source, places)
        counts = surveyed(host, tile)[1].colors(options, _HISTOGRAM_PIXELS)
        return Designer(host, counts, options).for_frame(255, self.pinned, start)

    def mapper(self, colors: Colors) -> Mapper:
        options = self.search.options
        metric = design_metric(options.space)
        target = Target(colors, metric, pinned=self.pinned, is_coarse=not self.palette.is_exact)
        return backends.cpu(options.threads).mapper(target)

    def nearest(self, places: Array, mapper: Mapper) -> Array:
        """Returns a frame of indices, which are 0 but at those places."""
        indices = np.zeros(self.source.shape[:2], np.uint8)
        indices.put(places, mapper.map(gathered(self.source, places)))
        return indices


def gathered(source: Array, places: Array) -> Tile:
    """Returns those pixels of a frame as one opaque row."""
    pixels = source.reshape(-1, source.shape[2]).take(places, axis=0)
    return Tile(np.ascontiguousarray(pixels[None, :, :3]))


def squared_errors(shown: Colors, source: Array) -> Array:
    """Returns each pixel's squared error, in levels."""
    from gpumvq import _native  # Only a search paints pixels again, and any search needs this.

    errors = np.empty(source.shape[:2], np.float32)
    _native.squared_errors(shown, source, errors)
    return errors
