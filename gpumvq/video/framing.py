"""A clip's frames as they are to be shown: trimmed, timed, cropped and scaled."""

import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array
from gpumvq.errors import InputError, OptionError, check_size
from gpumvq.options import VideoOptions
from gpumvq.quantizer import flattened
from gpumvq.video import timing
from gpumvq.video.clip import Clip, Meter, Timed
from gpumvq.video.spool import FrameStore

TICKS = {"gif": 100, "apng": 1000, "webp": 1000}  # of each format's clock, in a second
_PIXEL_ART_COLORS = 256


def crop_for(clip: Clip, video: VideoOptions) -> tuple[int, ...]:
    """Width, height, left and top."""
    width, height, left, top = crop = cast(tuple[int, ...], video.crop or (*clip.size, 0, 0))
    if left + width > clip.size[0] or top + height > clip.size[1]:
        raise OptionError(
            f"crop is {width}x{height}+{left}+{top}, which reaches past "
            f"the clip's {clip.size[0]}×{clip.size[1]}"
        )
    return crop


def size_for(clip: Clip, video: VideoOptions) -> tuple[int, int]:
    width, height = crop_for(clip, video)[:2]
    asked = [new / old for new, old in ((video.width, width), (video.height, height)) if new]
    scale = min(asked, default=1)
    size = max(1, round(width * scale)), max(1, round(height * scale))
    check_size(*size, video.max_pixels, "an output frame")
    return size


def length_of(clip: Clip, video: VideoOptions) -> float | None:
    """The output's seconds, as far as they are known beforehand."""
    rest = None if clip.duration is None else max(0, clip.duration - video.start)
    spans = [span for span in (rest, video.duration) if span is not None]
    return min(spans) / video.playback_speed * (1 + video.bounce) if spans else None


def framed(clip: Clip, video: VideoOptions, meter: Meter) -> Generator[Timed, None, None]:
    """H×W×3 or H×W×4 bytes in sRGB. With no format they are for a folder, which has no clock."""
    frames = timing.trimmed(_decoded(clip, video.start, meter), video.start, video.duration)
    frames = timing.at_speed(frames, video.playback_speed)
    frames = timing.at_rate(frames, video.fps) if video.fps else frames
    frames = timing.on_clock(frames, TICKS[video.format]) if video.format else frames
    frames = (replace(timed, frame=_rendered(clip, timed, video)) for timed in frames)
    count = 0
    for timed in _bounced(frames) if video.bounce else frames:
        count += 1
        yield timed
    if not count:
        raise InputError(f"the clip has no frames from start, {video.start:g} s: it ends before")


def _decoded(clip: Clip, start: float, meter: Meter) -> Iterator[Timed]:
    first = None
    for count, timed in enumerate(clip.frames(start), 1):
        first = timed.end if first is None else first
        meter.decoded(count, min(timed.start, start) - first)
        yield timed


def _rendered(clip: Clip, timed: Timed, video: VideoOptions) -> Array:
    size, (width, height, left, top) = size_for(clip, video), crop_for(clip, video)
    factor = size[0] // width
    is_whole_factor = factor > 1 and size == (factor * width, factor * height)
    if video.crop or is_whole_factor:
        pixels = _resized(clip.render(timed.frame, clip.size), clip.size)
        pixels = pixels[top : top + height, left : left + width]
    else:
        pixels = clip.render(timed.frame, size)
    pixels = host_bytes(_resized(pixels, size, may_be_pixel_art=is_whole_factor))
    pixels = flattened(pixels, video)
    is_cut = pixels.shape[2] == 4 and video.format == "gif"
    return _cut_at_half(pixels) if is_cut else pixels


def _resized(pixels: Array, size: tuple[int, int], may_be_pixel_art: bool = False) -> Array:
    if pixels.shape[1::-1] == size:
        return pixels
    from PIL import Image

    image = Image.fromarray(np.ascontiguousarray(pixels))
    is_pixel_art = may_be_pixel_art and image.getcolors(_PIXEL_ART_COLORS)
    return np.asarray(
        image.resize(size, Image.Resampling.NEAREST if is_pixel_art else Image.Resampling.BICUBIC)
    )


def _cut_at_half(pixels: Array) -> Array:
    if not (pixels[:, :, 3] - np.uint8(1) < 254).any():
        return pixels
    pixels = pixels.copy()
    pixels[:, :, 3] = (pixels[:, :, 3] >= 128) * np.uint8(255)
    return pixels


def _bounced(frames: Iterator[Timed]) -> Iterator[Timed]:
    """Forwards and then backwards. The two frames at which it turns are shown once."""
    with tempfile.TemporaryFile() as file:
        store, spans, time = FrameStore(file), [], 0.0
        for timed in frames:
            store.add(timed.frame)
            spans.append((time := timed.end) - timed.start)
            yield timed
        for number in range(len(spans) - 2, 0, -1):
            yield Timed(time, time := time + spans[number], store.load(number))
