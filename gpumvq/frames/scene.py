"""A clip's palette holds while the scene does, follows a fade or a pan, and renews at a cut.

Entries that still pixels show stay as they are, in their places. A new scene leaves a few places
free, so that what enters it later gets its colours without the background being repainted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.backends.points import OutlierLimit
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.color import NO_COLORS, OPAQUE, UNIT, Array, Colors, distinct, isin
from gpumvq.options import Options
from gpumvq.palette import Palette, display_order
from gpumvq.palette.design import Designer
from gpumvq.palette.histogram import (
    DEFAULT_BINS,
    EXACT,
    ColorCounts,
    CountPixels,
    rare_regions,
    shift_for,
)
from gpumvq.palette.points import WeightedPoints
from gpumvq.palette.survey import Survey

_MONITORED_PIXELS = 1 << 11  # enough to tell each frame's mean error within a few percent
_HISTOGRAM_PIXELS = 1 << 15  # a quarter of a still's, since a clip makes many palettes
_DRIFT_ERROR, _CUT_ERROR = 1.4, 3.0  # times the squared error when the palette was made
_DRIFT_SHIFT, _CUT_SHIFT = 0.4, 0.5  # the share of the picture that has moved to other entries
_NEW_COLOR = (0.05 * UNIT) ** 2  # so far from every entry, a colour is plainly wrong
_TIMES_WORST = 3  # and it is new if it is this much worse than any before
_LEAST_PIXELS = 6  # fewer of one colour are noise
_MOVING_SHARE = 0.25  # past this share of changed pixels, one that matches may do so by chance
_STILL_AGE = 8  # frames after which it is no chance
_WORTH_REPAINTING = 0.35  # still pixels are repainted if that leaves this share of the error
_FREE_SHARE, _MOST_FREE = 1 / 8, 16  # places kept for what enters a scene: a few things' worth
_TIMES_USUAL_ERROR = 8  # a colour that the pinned entries serve this well needs no new one


class _Fit(NamedTuple):
    """Says how well a palette serves a frame."""

    error: float
    worst: float
    shares: Array
    lacks_class: bool  # it has no entry for the frame's transparent or opaque pixels


class Scene:
    def __init__(
        self,
        backend: Backend,
        count: CountPixels,
        shape: tuple[int, ...],
        options: Options,
        keeps_places_free: bool,
    ) -> None:
        self.backend = backend  # A feed may move to another.
        self._count, self._shape, self._options = count, shape, options
        # One place is always left, for the index that keeps a pixel as it is.
        self._most_free = _MOST_FREE if keeps_places_free else 1
        self._palette: Palette | None = None
        self._free_error = 0.0  # what a palette with no entry pinned last reached

    def follow(
        self, changed_share: float, frames: int, used: Callable[[int, int], Array]
    ) -> tuple[Palette, Cells]:
        """Returns the frame's palette, which is the same object if it holds, and a sample."""
        if self._palette is None:
            return self._renew(NO_COLORS, np.zeros(0, np.bool_), follows=False)
        fit, when_made = self._measure(self._palette.colors), self._fit_when_made
        moving = changed_share > _MOVING_SHARE
        shifted = abs(fit.shares - when_made.shares).sum() / 2 if moving else 0
        if not (
            fit.lacks_class
            or fit.error > _DRIFT_ERROR * when_made.error
            or fit.worst > max(_NEW_COLOR, _TIMES_WORST * when_made.worst)
            or (shifted > _DRIFT_SHIFT and not self._palette.is_exact)
        ):
            return self._palette, self._sample
        is_cut = shifted > _CUT_SHIFT or fit.error > _CUT_ERROR * when_made.error
        old = self._palette.colors
        pinned = used(min(_STILL_AGE, frames) if moving else 1, len(old))
        return self._renew(old, pinned, follows=moving and not is_cut)

    def _renew(self, old: Colors, pinned: Array, follows: bool) -> tuple[Palette, Cells]:
        options = self._options
        counts = Survey(self._count, self._shape).colors(options, _HISTOGRAM_PIXELS)
        designer = Designer(self.backend, counts, options)
        exact = designer.exact_colors(options.colors, old[pinned])
        self._prepare_monitoring(counts)
        if exact is not None:
            palette = designer.exact_palette(_in_place(old, exact))
        else:
            colors = self._design(designer, old, pinned, follows)
            palette = Palette(_in_place(old, colors), designer.pinned)
        self._palette, self._sample = palette, counts.sample
        self._fit_when_made = self._measure(palette.colors)
        return palette, counts.sample

    def _design(self, designer: Designer, old: Colors, pinned: Array, follows: bool) -> Colors:
        most = self._options.colors
        size = max(
            most - min(int(most * _FREE_SHARE), self._most_free), min(most, designer.fewest())
        )
        if self._options.quality is not None:
            size = len(designer.for_quality(size).colors)
        kept = np.sort(distinct(old[pinned]))
        if not len(kept) or designer.fewest(kept) > most:
            colors = (
                designer.for_frame(size, NO_COLORS, old)
                if follows
                else designer.for_still(size).colors
            )
            self._free_error = self._measure(colors).error
            return colors
        # Half of the free places go to what is new, and the rest stay free for what comes next.
        size = max(size, (len(kept) + most + 1) // 2, designer.fewest(kept))
        start = old[~pinned] if follows else NO_COLORS
        colors = designer.for_frame(
            size, kept, start, _TIMES_USUAL_ERROR * self._fit_when_made.error + 1
        )
        error = self._measure(colors).error
        if error * _WORTH_REPAINTING > self._free_error:
            free = designer.for_still(size).colors
            self._free_error = self._measure(free).error
            if error * _WORTH_REPAINTING > self._free_error:
                return free
        return colors

    def _prepare_monitoring(self, counts: ColorCounts) -> None:
        """Sets up a small histogram that misses no pixel of a colour that is rare now."""
        shift = shift_for(self._shape[0] * self._shape[1], _MONITORED_PIXELS)
        rare = rare_regions(counts.sample, 0) if shift else None
        self._monitoring = HistogramSettings(DEFAULT_BINS, shift, rare, weigh=True)
        if counts.is_exact and len(counts.cells) <= self._options.colors:
            # Only every pixel can tell that it stays exact.
            self._monitoring = HistogramSettings(EXACT)

    def _measure(self, colors: Colors) -> _Fit:
        points = WeightedPoints(self.backend, self._count(self._monitoring), self._options.space)
        lacks_class = bool(points.census.transparent and colors.all()) or bool(
            points.census.opaque and colors.max() < OPAQUE
        )
        if not len(points):
            return _Fit(0, 0, np.zeros(len(colors)), lacks_class)
        # Nearer colours decide nothing.
        fit = points.fit(colors, OutlierLimit(int(_NEW_COLOR / _TIMES_WORST)))
        worst = float(fit.far.distances[fit.far.pixels >= _LEAST_PIXELS].max(initial=0))
        return _Fit(fit.mean_error, worst, fit.pixels / fit.pixels.sum(), lacks_class)


def _in_place(old: Colors, new: Colors) -> Colors:
    """Returns the new colours, with those that the old palette has too at their old indices."""
    stays = np.zeros(len(old), np.bool_)
    stays[np.unique(old, return_index=True)[1]] = True
    stays &= isin(old, new)
    entering = new[~isin(new, old)]
    size = max(len(new), int(np.flatnonzero(stays).max(initial=-1)) + 1)
    # A place that nothing new takes keeps its old colour.
    colors = np.concatenate([old, np.zeros(max(0, size - len(old)), np.uint32)])[:size]
    places = np.flatnonzero(~np.pad(stays, (0, size))[:size])
    colors[places[: len(entering)]] = entering[display_order(entering)]
    return colors
