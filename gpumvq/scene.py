"""The palette of a clip: it holds with the scene, follows a fade or a pan, and renews at a cut.

Entries that still pixels show stay as they are, in their places. A new scene leaves a few places
free, so that what enters it later gets its colours without the background being repainted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpumvq import quality
from gpumvq.backends.protocol import Backend, Cells, Counting
from gpumvq.cloud import Cloud
from gpumvq.color import NO_COLORS, OPAQUE, UNIT, Array, Colors
from gpumvq.options import Options
from gpumvq.palette import Designer, Palette, display_order
from gpumvq.survey import (
    DEFAULT_BINS,
    EXACT,
    Counter,
    Survey,
    rare_regions,
    shift_for,
    take_survey,
)

_WATCH_PIXELS = 1 << 11
_SURVEY_PIXELS = 1 << 15
_DRIFT_ERROR, _CUT_ERROR = 1.25, 3.0  # times the squared error when the palette was made
_DRIFT_SHIFT, _CUT_SHIFT = 0.25, 0.5  # the share of the picture that has moved to other entries
_NEW_COLOR = (0.05 * UNIT) ** 2
_MOVING_SHARE = 0.25  # past this share of changed pixels, one that matches may do so by chance
_STILL_AGE = 8
_WORTH_REPAINTING = 0.35


@dataclass(frozen=True)
class _Fit:
    """How well a palette serves a frame."""

    error: float
    worst: float
    shares: Array
    lacks_class: bool  # it has no entry for the frame's transparent or opaque pixels


class Scene:
    def __init__(self, backend: Backend, count: Counter, pixels: int, options: Options) -> None:
        self._backend, self._count, self._pixels, self._options = backend, count, pixels, options
        self._palette: Palette | None = None
        self._free_error = 0.0  # what a palette with no entry held last reached

    def follow(
        self, changed_share: float, frames: int, used: Callable[[int, int], Array]
    ) -> tuple[Palette, Cells]:
        """The palette for the present frame, the same object if it holds, and a recent probe."""
        if self._palette is None:
            return self._renew(NO_COLORS, np.zeros(0, np.bool_), follows=False)
        fit, settled = self._measure(self._palette.colors), self._settled
        moving = changed_share > _MOVING_SHARE
        shifted = abs(fit.shares - settled.shares).sum() / 2 if moving else 0
        if not (
            fit.lacks_class
            or fit.error > _DRIFT_ERROR * settled.error
            or fit.worst > max(_NEW_COLOR, 3 * settled.worst)
            or (shifted > _DRIFT_SHIFT and not self._palette.is_exact)
        ):
            return self._palette, self._probe
        is_cut = shifted > _CUT_SHIFT or fit.error > _CUT_ERROR * settled.error
        old = self._palette.colors
        held = used(min(_STILL_AGE, frames) if moving else 1, len(old))
        return self._renew(old, held, follows=moving and not is_cut)

    def _renew(self, old: Colors, held: Array, follows: bool) -> tuple[Palette, Cells]:
        options = self._options
        survey = take_survey(self._count, self._pixels, options, _SURVEY_PIXELS)
        designer = Designer(self._backend, survey, options)
        exact = designer.exact_colors(options.colors, old[held])
        self._prepare_watch(survey)
        if exact is not None:
            palette = Palette(_in_place(old, exact), NO_COLORS, is_exact=True)
        else:
            colors = self._design(designer, survey, old, held, follows)
            palette = Palette(_in_place(old, colors), designer.solids)
        self._palette, self._probe = palette, survey.probe
        self._settled = self._measure(palette.colors)
        return palette, survey.probe

    def _design(
        self, designer: Designer, survey: Survey, old: Colors, held: Array, follows: bool
    ) -> Colors:
        most = self._options.colors
        size = max(most - min(most // 8, 16), min(most, designer.fewest()))
        if self._options.quality is not None:
            wanted, probe = self._options.quality, survey.probe
            size = len(
                quality.smallest_palette(self._backend, designer, probe, size, wanted).colors
            )
        kept = np.unique(old[held])
        if not len(kept) or designer.fewest(kept) > most:
            colors = designer.colors(size, start=old) if follows else designer.design(size).colors
            self._free_error = self._measure(colors).error
            return colors
        # Half of the free places go to what is new, and the rest stay free for what comes next.
        size = max(size, (len(kept) + most + 1) // 2, designer.fewest(kept))
        start = old[~held] if follows else NO_COLORS
        colors = designer.colors(size, kept, start, near=8 * self._settled.error + 1)
        error = self._measure(colors).error
        if error * _WORTH_REPAINTING > self._free_error:
            free = designer.design(size).colors
            self._free_error = self._measure(free).error
            if error * _WORTH_REPAINTING > self._free_error:
                return free
        return colors

    def _prepare_watch(self, survey: Survey) -> None:
        """Sets up a small histogram that misses no pixel of a colour that is rare now."""
        shift = shift_for(self._pixels, _WATCH_PIXELS)
        rare = rare_regions(survey.probe, 0) if shift > 1 else None
        fits = survey.is_exact and len(survey.cells) <= self._options.colors
        self._watch = Counting(EXACT if fits else DEFAULT_BINS, shift, rare, weigh=True)

    def _measure(self, colors: Colors) -> _Fit:
        cloud = Cloud(self._backend, self._count(self._watch), self._options.space)
        lacks_class = bool(cloud.has_transparent and colors.all()) or bool(
            cloud.first_opaque < len(cloud) and colors.max() < OPAQUE
        )
        if not len(cloud):
            return _Fit(0, 0, np.zeros(len(colors)), lacks_class)
        labels, distances = cloud.nearest(cloud.project(colors))
        shares = np.bincount(labels, cloud.cells.counts, len(colors))
        worst = float(distances[cloud.cells.counts >= 6].max(initial=0))
        return _Fit(cloud.mean_error(distances), worst, shares / shares.sum(), lacks_class)


def _in_place(old: Colors, new: Colors) -> Colors:
    """The new colours, with those that the old palette has too at their old indices."""
    stays = np.zeros(len(old), np.bool_)
    stays[np.unique(old, return_index=True)[1]] = True
    stays &= np.isin(old, new)
    entering = new[~np.isin(new, old)]
    size = max(len(new), int(np.flatnonzero(stays).max(initial=-1)) + 1)
    # A place that nothing new takes keeps its old colour.
    colors = np.concatenate([old, np.zeros(max(0, size - len(old)), np.uint32)])[:size]
    places = np.setdiff1d(np.arange(size), np.flatnonzero(stays))
    colors[places[: len(entering)]] = entering[display_order(entering)]
    return colors
