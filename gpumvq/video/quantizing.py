"""Gives each frame of a clip a palette and steady indices."""

import collections
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import BackendArray, host_bytes, on_device, to_host
from gpumvq.color import Array, look_up, unpack
from gpumvq.frames.steady import Steadiness, SteadyFrame, steady_frames
from gpumvq.options import SEARCH_TOLERANCE, TOLERANCE
from gpumvq.options.video import VideoOptions
from gpumvq.palette import TRANSPARENT, Palette
from gpumvq.palette.design import Designer
from gpumvq.quantizer import designer_for
from gpumvq.search.plan import ImageTraits, Plan, plan_for
from gpumvq.video.clip import Clip, ClipObserver, TimedFrame
from gpumvq.video.framing import framed, length_of, size_for
from gpumvq.video.refining import allows_more_colors
from gpumvq.video.threads import run_ahead

# A smaller frame's steps are too short to share out, while other stages keep the cores busy.
_LEAST_SHARED_PIXELS = 1 << 18
# While the first palettes are made, only decoding and scaling can keep another core busy.
_SOURCE_LEAD = 3


class Frame(NamedTuple):
    painted: SteadyFrame
    source: Array | None  # what the search follows, if it is to choose the pixels


def plan_of(clip: Clip, video: VideoOptions) -> Plan:
    colors = len(video.given_colors) or video.colors
    return plan_for(
        video, ImageTraits(video.format, colors, is_clip=True, is_footage=clip.is_footage)
    )


def quantized(
    clip: Clip, video: VideoOptions, observer: ClipObserver
) -> Generator[TimedFrame, None, None]:
    size = size_for(clip, video)
    each = math.prod(size)
    backends.expect(video, each * (video.fps or clip.rate) * (length_of(clip, video) or 0), each)
    fixed = _fixed_palette(clip, video, observer)
    plan = plan_of(clip, video)
    first = replace(video, threads=1) if each < _LEAST_SHARED_PIXELS else video
    taken: collections.deque[TimedFrame] = collections.deque()

    def arrays(frames: Iterator[TimedFrame]) -> Iterator[BackendArray]:
        for timed in frames:
            taken.append(timed)
            yield timed.frame

    with run_ahead(framed(clip, video, observer), size, _SOURCE_LEAD) as frames:
        for painted in steady_frames(arrays(frames), first, fixed, _steadiness(clip, video, plan)):
            timed = taken.popleft()
            observer.advanced(timed.end, 0)
            yield timed._replace(frame=_on_host(painted, timed.frame, plan, video))


def _steadiness(clip: Clip, video: VideoOptions, plan: Plan) -> Steadiness:
    usual = SEARCH_TOLERANCE if plan.lossy else TOLERANCE
    return Steadiness(
        tolerance=usual if video.tolerance is None else video.tolerance,
        keeps_exact=video.tolerance is None and not clip.is_footage,
        gives_ages=bool(plan.lossy),
        keeps_places_free=not (plan.lossy and allows_more_colors(video)),
        is_rough=bool(plan.lossy) and not plan.dithers_first,
    )


def _on_host(painted: SteadyFrame, pixels: BackendArray, plan: Plan, video: VideoOptions) -> Frame:
    if on_device(painted.indices):
        painted = replace(painted, indices=to_host(painted.indices))
    if not plan.searches(painted.palette):
        return Frame(painted, None)
    if painted.palette.shifts_tones(video):  # As in a still, only the first result has the tones.
        return Frame(painted, look_up(unpack(painted.palette.colors), painted.indices))
    return Frame(painted, host_bytes(pixels))


def _fixed_palette(clip: Clip, video: VideoOptions, observer: ClipObserver) -> Palette | None:
    palette = Palette.given(video)
    if video.shared_palette or (video.format == "apng" and not palette):
        palette = _shared_palette(_designer(clip, video, observer), video)
    elif not palette and _may_keep_one_palette(clip, video):
        own = _designer(clip, video, observer).for_all(video.colors)
        # Every frame then does without a table of its own.
        palette = own if own.is_exact and np.count_nonzero(own.colors) < 256 else None
    if palette and video.format == "apng" and len(palette.colors) < 256 and palette.colors.all():
        # It is written once, before any frame can turn out to need this.
        palette = palette._replace(colors=np.concatenate([palette.colors, TRANSPARENT]))
    return palette


def _may_keep_one_palette(clip: Clip, video: VideoOptions) -> bool:
    has_one = getattr(clip, "has_one_palette", False)
    return has_one and video.format == "gif" and size_for(clip, video) == clip.size


def _designer(clip: Clip, video: VideoOptions, observer: ClipObserver) -> Designer:
    """Counts the colours of the whole clip, in a pass of its own."""

    def arrays(frames: Iterator[TimedFrame]) -> Iterator[BackendArray]:
        for timed in frames:
            observer.advanced(timed.end, 0)
            yield timed.frame

    forwards = framed(clip, replace(video, bounce=False), observer)
    with run_ahead(forwards, size_for(clip, video)) as frames:
        return designer_for(arrays(frames), video.for_opened_pictures())


def _shared_palette(designer: Designer, video: VideoOptions) -> Palette:
    palette = designer.for_all(video.colors)
    is_full = len(palette.colors) == 256 and palette.colors.all()
    if is_full and video.format != "gif" and not palette.is_exact:
        return designer.for_all(255)  # room for the entry that keeps a pixel as it is
    return palette
