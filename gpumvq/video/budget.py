"""Finds the best settings whose animation fits a size."""

import contextlib
import io
import math
from dataclasses import replace
from typing import NamedTuple

from gpumvq.errors import OptionError
from gpumvq.io import stamp
from gpumvq.options import LOSSY
from gpumvq.options.rules import in_units
from gpumvq.options.video import VideoOptions
from gpumvq.search.budget import SizeSteps, Tries, fit_size, least_that_fits
from gpumvq.video.clip import Clip, ClipObserver
from gpumvq.video.framing import length_of, size_for
from gpumvq.video.job import write_animation
from gpumvq.video.quantizing import plan_of

_FEWER_COLORS_FROM = 50  # a lossy, found by score
_FEWER_OWN_COLORS_FROM = 100  # of a clip that fits the palette
_FEWEST_COLORS = 12  # with fewer, a clip looks worse than a smaller one does
_SHRINKING_COLORS, _SHRINKING_LOSSY = 24, 60  # what a clip is made smaller at, once colours run out
_STEPS_A_HALVING = 110  # of the width: that saves about as much as so many steps of lossy
_LEAST_FPS, _LEAST_WIDTH = 10, 16
_OVERSHOOT = 1.2  # a try goes on to this share of the limit, to tell how far off it is


class Fitted(NamedTuple):
    data: bytes | None  # None if it was given up
    size: float
    video: VideoOptions
    is_exact: bool  # as far as it got


class _Overflow(Exception):
    pass


def fit_animation(clip: Clip, video: VideoOptions, observer: ClipObserver) -> Fitted:
    """Fits the size by raising λ, then dropping colours, and only then pixels and frames."""
    wanted = int(video.max_size or 0)
    limit = max(1, wanted - stamp.MOST_BYTES)
    most = len(video.given_colors) or video.colors
    plan = plan_of(clip, video)
    usual_lossy = max(plan.lossy and LOSSY, video.lossy or 0)
    usual = _attempt(clip, replace(video, lossy=usual_lossy), limit, observer)
    if usual.is_exact and usual.size <= wanted:  # It needs no stamp.
        return usual
    # The search costs an exact clip less than fewer colours would.
    video = replace(video, exact=video.exact and not usual.is_exact)

    def file_at(colors: int, lossy: float) -> Fitted:
        if (colors, lossy) == (most, usual_lossy) and not usual.is_exact:
            return usual
        return _attempt(clip, replace(video, colors=colors, lossy=lossy), limit, observer)

    steps = SizeSteps(
        most_colors=most,
        fewest_colors=most
        if video.palette
        else min(most, max(_FEWEST_COLORS, len(video.kept_colors) + 2)),
        least_lossy=video.lossy or 0,
        usual_lossy=plan.lossy and LOSSY,
        searches=plan.effort > 1,
        fewer_colors_from=_FEWER_COLORS_FROM if video.exact else _FEWER_OWN_COLORS_FROM,
    )
    best = fit_size(file_at, lambda fitted: fitted.size, limit, steps)
    if best.size > limit:
        colors = max(steps.fewest_colors, min(most, _SHRINKING_COLORS))
        coarse = replace(video, colors=colors, lossy=_SHRINKING_LOSSY * steps.searches)
        best = _shrunk(clip, coarse, limit, observer)
    if best.size > limit:
        raise OptionError(
            f"the clip does not fit max_size, {in_units(wanted)}: "
            f"the smallest that it gets is about {in_units(best.size)}"
        )
    return best


def _shrunk(clip: Clip, video: VideoOptions, limit: int, observer: ClipObserver) -> Fitted:
    width, fps = size_for(clip, video)[0], min(video.fps or clip.rate * video.playback_speed, 50)

    may_drop = video.delay is None

    def file_at(step: float) -> Fitted:
        scale = 2 ** (-step / _STEPS_A_HALVING)
        rate = max(min(fps, _LEAST_FPS), round(fps * scale**0.5))
        smaller = replace(video, width=max(1, round(width * scale)), height=None)
        smaller = video if video.canvas_size else smaller
        return _attempt(
            clip,
            replace(smaller, fps=rate) if rate < fps and may_drop else smaller,
            limit,
            observer,
        )

    tries = Tries(file_at, lambda fitted: fitted.size, limit)
    last = _STEPS_A_HALVING * max(0, math.log2(width / _LEAST_WIDTH))
    least_that_fits(tries.size_at, limit, 0, min(_STEPS_A_HALVING / 2, last), last)
    return tries.best


def _attempt(clip: Clip, video: VideoOptions, limit: int, observer: ClipObserver) -> Fitted:
    """Writes the animation. One that overflows is given up, and its size is projected."""
    file, projected, is_all_exact = io.BytesIO(), 0.0, True

    class Bounded(ClipObserver):
        def decoded(self, frames: int, skipped_seconds: float) -> None:
            observer.decoded(frames, skipped_seconds)

        def spooled(self, size: int) -> None:
            observer.spooled(size)

        def painted(self, is_exact: bool) -> None:
            nonlocal is_all_exact
            is_all_exact &= is_exact

        def advanced(self, seconds: float, written: int) -> None:
            nonlocal projected
            observer.advanced(seconds, min(written, limit))
            if written > _OVERSHOOT * limit:
                projected = written * max(1, (length_of(clip, video) or 2 * seconds) / seconds)
                raise _Overflow

    with contextlib.suppress(_Overflow):
        write_animation(clip, file, video, Bounded())
        return Fitted(file.getvalue(), file.tell(), video, is_all_exact)
    return Fitted(None, projected, video, is_all_exact)
