"""Paints still pixels again, so that what stays gets better with time.

Every few frames, the still pixels that are shown worst are searched along with those that changed.
Such a frame may bring a palette made for just these pixels, and the picture then shows more than
256 colours. The search paints a pixel only where that is worth its bits.

A frame also brings its own palette when the scene's, which the still pixels hold on to, has no
room for the colours of what moves.
"""

from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.protocol.mapping import Target
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NO_COLORS, Array, Colors, isin, unpack
from gpumvq.options import SEARCH_TOLERANCE, Options
from gpumvq.palette import Palette
from gpumvq.palette.design import Designer
from gpumvq.palette.points import design_metric
from gpumvq.palette.survey import surveyed
from gpumvq.search.frames import LOOK_AHEAD, FrameSearch

_EVERY = 3  # This is the number of frames from one such frame to the next.
_LAST_AGE = 32  # A pixel that has stayed for longer has had its turns.
_LEAST_STILL_SHARE = 0.25  # With less, the camera moves, and what seems still will soon be gone.
# A pixel's error must be worth so many bits, since one alone is dear to code. The eye follows what
# moves, so the bar is higher once that share of the frame does.
_LEAST_BITS_AT_REST, _LEAST_BITS_BESIDE_MOTION, _MOTION_SHARE = 24, 450, 0.003
_MOST_SHARE, _LEAST_SHARE = 0.4, 0.002  # So much of the frame is painted again at a time.

_HISTOGRAM_PIXELS = 1 << 14
_SAMPLE_STEP = 7
_WRONG_LEVELS = 20  # A pixel whose nearest entry is so far off in a channel lacks its colour.
_LEAST_WRONG_SHARE, _LEAST_WRONG_SAMPLES = 0.027, 4


def allows_more_colors(options: Options) -> bool:
    return options.colors == Options.colors and options.quality is None


def is_due(frame_number: int, ages: Array) -> bool:
    """Returns whether this frame has its turn, and enough pixels that have come to rest."""
    if not frame_number or frame_number % _EVERY:
        return False
    sample = ages[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    is_still = sample >= LOOK_AHEAD
    is_recent = is_still & (sample <= _LAST_AGE)
    return bool(is_still.mean() >= _LEAST_STILL_SHARE and is_recent.mean() >= _LEAST_SHARE * 10)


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

    def lacks_colors(self, changed: Array, indices: Array) -> bool:
        """Returns whether the palette fails what moves before a still background."""
        sample = np.s_[::_SAMPLE_STEP, ::_SAMPLE_STEP]
        is_moving = changed[sample]
        if not self.may_add_colors or is_moving.mean() > 1 - _LEAST_STILL_SHARE:
            return False
        shown = unpack(self.palette.colors[indices[sample][is_moving]])[:, :3]
        errors = abs(shown.astype(np.int16) - self.source[sample][is_moving][:, :3])
        wrong = np.count_nonzero((errors > _WRONG_LEVELS).any(axis=1))
        return bool(wrong >= max(_LEAST_WRONG_SAMPLES, _LEAST_WRONG_SHARE * len(errors)))

    def worst_shown(self, shown: Colors, ages: Array, is_lasting: Array) -> Array | None:
        """Returns which still pixels are worth a search, or None if too few are."""
        levels, errors = unpack(shown), np.zeros(shown.shape, np.float32)
        for channel, weight in enumerate((0.3, 0.5, 0.2)):
            difference = np.subtract(levels[..., channel], self.source[..., channel], dtype="f4")
            errors += np.float32(weight) * difference * difference
        errors *= is_lasting & (ages > 0) & (shown != 0)
        moving = np.count_nonzero(ages < _EVERY) / ages.size
        bars = _LEAST_BITS_AT_REST, _LEAST_BITS_BESIDE_MOTION
        bits = float(np.interp(moving, (0, _MOTION_SHARE), bars))
        # It is not np.quantile, whose first call loads NumPy's masked arrays.
        sample = np.sort(errors[::_SAMPLE_STEP, ::_SAMPLE_STEP], axis=None)
        least = float(sample[int((1 - _MOST_SHARE) * len(sample))])
        # An error within the tolerance may be noise, which the next frame will not have.
        is_worst = errors > max(least, SEARCH_TOLERANCE**2, bits * self.search.squared_levels_a_bit)
        return is_worst if np.count_nonzero(is_worst) >= _LEAST_SHARE * shown.size else None

    def first_result(self, drawn: Array) -> tuple[Array, Colors]:
        """Returns a palette for the drawn pixels, with the index of each one's nearest entry."""
        options = self.search.options
        host = backends.cpu(options.threads)
        tile = Tile(np.ascontiguousarray(self.source[drawn][None, :, :3]))
        colors = self.palette.colors
        if self.may_add_colors:
            counts = surveyed(host, tile)[1].colors(options, _HISTOGRAM_PIXELS)
            # Pixels of a flat colour must find it again.
            pinned = colors[isin(colors, self.search.pinned)]
            colors = Designer(host, counts, options).for_frame(255, pinned[:128], NO_COLORS)
        indices = np.zeros(drawn.shape, np.uint8)
        indices[drawn] = host.mapper(Target(colors, design_metric(options.space))).map(tile)[0]
        return indices, colors
