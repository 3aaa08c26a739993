"""Converts a clip within the service's limits, which are checked as the work goes."""

import contextlib
import io
from typing import IO, Any

from gpumvq import backends
from gpumvq.errors import TooLargeError
from gpumvq.options.video import VideoOptions
from gpumvq.service.admission import weight_of
from gpumvq.video.clip import ClipObserver
from gpumvq.video.framing import length_of, size_for
from gpumvq.video.output import write_clip
from gpumvq.video.sources.opening import open_clip

MOST_BYTES = 256_000_000
MOST_SPOOLED_BYTES = 256_000_000
_FRAMES_IN_FLIGHT = 24  # in the queues between the stages, and in the search's look ahead
_MOST_FPS = 480  # of the source, on average: a phone's slow motion, with as much again skipped
_LEAST_SKIP = 20  # seconds that may always be skipped, since a seek lands on a key frame
_ROUNDING = 0.05  # seconds


class _Limits(ClipObserver):
    def __init__(self, most_seconds: float) -> None:
        self._most_seconds = most_seconds

    def spooled(self, size: int) -> None:
        if size > MOST_SPOOLED_BYTES:
            raise TooLargeError(
                f"the clip is too large to bounce: the limit is {MOST_SPOOLED_BYTES / 1e6:g} MB "
                "of frames in temporary space; set width, fps or duration"
            )

    def decoded(self, frames: int, skipped_seconds: float) -> None:
        most = max(self._most_seconds, _LEAST_SKIP)
        if skipped_seconds > most:
            raise TooLargeError(
                f"the clip is too long: at most {most:g} s are decoded to get to start"
            )
        if frames > most * _MOST_FPS:
            raise TooLargeError(
                f"the clip is too long: the limit is {most * _MOST_FPS:g} frames; set duration"
            )

    def advanced(self, seconds: float, written: int) -> None:
        if seconds > self._most_seconds + _ROUNDING:
            raise TooLargeError(
                f"the clip is too long: the limit is {self._most_seconds:g} s; set duration"
            )
        if written > MOST_BYTES:
            raise TooLargeError(
                f"the animation is too large: the limit is {MOST_BYTES} bytes; set width"
            )


def weigh(file: IO[bytes], video: VideoOptions, most_seconds: float) -> int:
    with open_clip(file, video) as clip:
        _Limits(most_seconds).advanced(length_of(clip, video) or 0, 0)
        return _FRAMES_IN_FLIGHT * max(weight_of(*clip.size), weight_of(*size_for(clip, video)))


def convert(
    file: IO[bytes], video: VideoOptions, most_seconds: float
) -> tuple[bytes, dict[str, Any]]:
    output, limits = io.BytesIO(), _Limits(most_seconds)
    written = write_clip(file, output, video, False, lambda _: contextlib.nullcontext(limits))
    width, height = written.size
    backend = backends.expect(video, 0, width * height)
    return output.getvalue(), {"backend": backend, "width": width, "height": height}
