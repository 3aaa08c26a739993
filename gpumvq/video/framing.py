"""Gives a clip's frames as they are to be shown: trimmed, timed, cropped and scaled."""

import warnings
from collections.abc import Generator, Iterator

import numpy as np

from gpumvq import cancellation
from gpumvq.backends.arrays import host_bytes, on_device, size_of
from gpumvq.errors import InputError, check_size
from gpumvq.geometry import Geometry, Reduction, Size, whole_factor
from gpumvq.opening import flattened
from gpumvq.options.video import VideoOptions
from gpumvq.scaling import reframed
from gpumvq.video import timing
from gpumvq.video.clip import Clip, ClipObserver, TimedFrame
from gpumvq.video.spool import FrameStore

TICKS = {"gif": 100, "apng": 1000, "webp": 1000}  # of each format's clock, in a second
_FAINT_ALPHA = 16  # less is not missed
_MOST_HIDDEN_SHARE = 0.25


def size_for(clip: Clip, video: VideoOptions) -> Size:
    size = Geometry.of(clip.size, video, "the clip").size
    check_size(*size, video.max_pixels, "an output frame")
    return size


def length_of(clip: Clip, video: VideoOptions) -> float | None:
    """Returns the output's seconds, as far as they are known beforehand."""
    whole = clip.duration
    if isinstance(video.delays, tuple):
        whole = sum(video.delays)
    elif video.delays and whole:
        whole *= clip.rate * video.delays
    rest = None if whole is None else max(0, whole - video.start)
    spans = [span for span in (rest, video.duration) if span is not None]
    if not spans:
        return None
    return min(spans) / video.playback_speed * (1 + video.bounce) + video.end_pause


def framed(
    clip: Clip, video: VideoOptions, observer: ClipObserver
) -> Generator[TimedFrame, None, None]:
    """Yields H×W×3 or H×W×4 in sRGB. With no format they are for a folder, which has no clock."""
    frames = _decoded(clip, video, observer)
    frames = timing.trimmed(frames, video.start, video.duration)
    frames = timing.at_speed(frames, video.playback_speed)
    # For a row of images, fps is their own rate, and one of them may have a delay of its own.
    is_at_rate = clip.is_of_images and (video.fps, video.playback_speed, video.start) == (
        clip.rate,
        1,
        0,
    )
    frames = timing.at_rate(frames, video.fps) if video.fps and not is_at_rate else frames
    frames = timing.on_clock(frames, TICKS[video.format]) if video.format else frames
    frames = _rendered(clip, frames, video)
    frames = _cut_at_half(frames) if video.format == "gif" else frames
    frames = _bounced(frames, observer) if video.bounce else frames
    frames = timing.with_end_pause(frames, video.end_pause) if video.end_pause else frames
    count = 0
    for timed in frames:
        count += 1
        yield timed
    if not count:
        raise InputError(f"the clip has no frames from start, {video.start:g} s: it ends before")


def _decoded(clip: Clip, video: VideoOptions, observer: ClipObserver) -> Iterator[TimedFrame]:
    frames = clip.frames(video.start if video.delays is None else 0)
    frames = frames if video.delays is None else timing.with_delays(frames, video.delays)
    first = None
    for count, timed in enumerate(frames, 1):
        cancellation.check()
        first = timed.end if first is None else first
        observer.decoded(count, min(timed.start, video.start) - first)
        yield timed


def _rendered(
    clip: Clip, frames: Iterator[TimedFrame], video: VideoOptions
) -> Iterator[TimedFrame]:
    """Yields the frames at the output's size. One that is on a device stays there."""
    geometry = Geometry.of(clip.size, video, "the clip")
    # A decoder's own scaling is the quickest, but it blurs pixel art.
    may_be_art = geometry.scaled[0] >= 2 * clip.size[0] or (
        whole_factor(geometry.scaled, clip.size) and not clip.is_footage
    )
    size = clip.size if video.crop or may_be_art else geometry.scaled
    for timed in frames:
        pixels = clip.render(timed.frame, size)
        if clip.is_of_images:
            geometry = Geometry.of(size_of(pixels), video, "the clip")
        is_framed = size_of(pixels) == geometry.scaled == geometry.canvas
        if video.crop or video.rotate or not is_framed:
            reduction = Reduction.between(geometry.source, size_of(pixels))
            pixels = reframed(pixels, geometry, video, reduction)
        pixels = flattened(pixels, video)
        yield timed._replace(frame=pixels if on_device(pixels) else host_bytes(pixels))


def _cut_at_half(frames: Iterator[TimedFrame]) -> Iterator[TimedFrame]:
    """Makes each pixel opaque or transparent, since GIF has nothing between."""
    hidden = visible = 0
    for timed in frames:
        if timed.frame.shape[2] < 4:
            yield timed
            continue
        pixels = host_bytes(timed.frame)
        alpha = pixels[:, :, 3]
        visible += int(np.count_nonzero(alpha >= _FAINT_ALPHA))
        if (alpha - np.uint8(1) < 254).any():
            hidden += int(np.count_nonzero((alpha >= _FAINT_ALPHA) & (alpha < 128)))
            pixels = pixels.copy()
            pixels[:, :, 3] = (alpha >= 128) * np.uint8(255)
            timed = timed._replace(frame=pixels)
        yield timed
    if hidden > _MOST_HIDDEN_SHARE * visible:
        warnings.warn(
            f"GIF is cut at half alpha, which hides {hidden / visible:.0%} of this picture; "
            "blend it onto a colour with --background or --matte, or write APNG or WebP",
            stacklevel=1,
        )


def _bounced(frames: Iterator[TimedFrame], observer: ClipObserver) -> Iterator[TimedFrame]:
    """Plays forwards and then backwards. The two frames at which it turns are shown once."""
    with FrameStore() as store:
        time = 0.0
        for timed in frames:
            time = timed.end
            store.add(host_bytes(timed.frame), timed.end - timed.start)
            observer.spooled(store.size)
            yield timed
        for number in range(len(store) - 2, 0, -1):
            pixels, seconds = store.load(number)
            yield TimedFrame(time, time + seconds, pixels)
            time += seconds
