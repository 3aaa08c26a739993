"""Describes what every kind of clip offers."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from gpumvq.color import Array


class TimedFrame(NamedTuple):
    """Holds a frame at any stage, with the seconds at which it comes and goes."""

    start: float
    end: float
    frame: Any


class Clip(Protocol):
    size: tuple[int, int]  # width and height as shown: upright, in square pixels
    duration: float | None  # as far as is known without decoding
    rate: float  # likewise, in frames a second
    loop: int  # as GIF has it: 0 for ever, -1 for no repeat
    is_footage: bool  # its pixels are a codec's approximation, so that exactness is worth nothing
    is_of_images: bool  # each frame has a size of its own, and `fps` sets their rate

    def frames(self, start: float) -> Iterator[TimedFrame]:
        """Yields frames that are not converted yet, from `start` or somewhat before."""

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        """Converts a frame to sRGB bytes, and scales it to `size` if that is quicker."""


class ClipObserver:
    """Is told how a job goes, from any thread, and may refuse it by raising."""

    def decoded(self, frames: int, skipped_seconds: float) -> None:
        """Notes the frames decoded in this pass, and the seconds skipped to reach the start."""

    def advanced(self, seconds: float, written: int) -> None:
        """Notes how many seconds of output a pass has reached, and its bytes so far."""

    def spooled(self, size: int) -> None:
        """Notes how many bytes of frames are in a temporary file."""

    def painted(self, is_exact: bool) -> None:
        """Notes that a patch is written, and whether it shows its frame exactly."""
