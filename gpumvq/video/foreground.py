"""Gives what moves before a still background a palette of its own.

The still pixels hold on to the scene's palette, which then has little room for the colours of what
moves. The foreground's palette holds for as long as it serves, as the scene's does.
"""

import numpy as np

from gpumvq.backends.protocol.mapping import Mapper
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NO_COLORS, Array, Colors, isin
from gpumvq.video.refining import LEAST_STILL_SHARE, Refiner, gathered, squared_errors

# A palette must pay for its table. Making it takes time, so each pixel must gain plainly too.
_BITS_A_PALETTE, _BITS_A_FINER_PIXEL = 256 * 24, 16
# A palette is adjusted once its error has grown by the first factor, and made anew by the second.
_DRIFT_ERROR, _CUT_ERROR = 1.6, 3.0
# What is uncovered stays on show, so the sample must be dense enough to meet a small highlight.
_JUDGED_PIXELS = 1 << 12


class Foreground:
    def __init__(self) -> None:
        self._colors = NO_COLORS
        self._mapper: Mapper | None = None
        self._error_when_made = 0.0

    def first_result(
        self, frame: Refiner, changed: Array, indices: Array
    ) -> tuple[Array, Colors] | None:
        """Returns the changed pixels' entries and their palette, or None if the scene's will do."""
        moving = np.count_nonzero(changed) / changed.size
        if not frame.may_add_colors or moving > 1 - LEAST_STILL_SHARE:
            return None
        places = np.flatnonzero(changed)
        step = 1 + len(places) // _JUDGED_PIXELS
        pixels = gathered(frame.source, places[::step])
        scene_colors = frame.palette.colors[indices.take(places[::step])]
        errors = squared_errors(scene_colors[None], pixels.pixels)
        gains = errors / frame.search.squared_levels_a_bit - _BITS_A_FINER_PIXEL
        if gains.sum() * step <= _BITS_A_PALETTE:
            return None
        own_errors = self._errors(pixels)
        error = _root_mean_square(own_errors)
        has_drifted = error > _DRIFT_ERROR * self._error_when_made
        lacks_flat_color = not isin(frame.pinned, self._colors).all()
        if has_drifted or lacks_flat_color or own_errors.mean() > errors.mean():
            is_cut = error > _CUT_ERROR * self._error_when_made
            self._colors = frame.palette_for(places, NO_COLORS if is_cut else self._colors)
            self._mapper = frame.mapper(self._colors)
            self._error_when_made = _root_mean_square(self._errors(pixels))
        assert self._mapper is not None
        return frame.nearest(places, self._mapper), self._colors

    def _errors(self, pixels: Tile) -> Array:
        if self._mapper is None:
            return np.array([np.inf])
        indices = self._mapper.map(pixels)
        return squared_errors(self._colors[indices], pixels.pixels)


def _root_mean_square(errors: Array) -> float:
    """Returns a mean in which a small thing of a wrong colour tells, as it does to the eye."""
    return float(np.sqrt(np.square(errors, dtype=np.float64).mean()))
