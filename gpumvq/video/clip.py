"""What every kind of clip offers."""

from collections.abc import Iterator
from typing import Any, Protocol

from gpumvq.color import Array
from gpumvq.frozen import frozen


@frozen
class Timed:
    """A frame at any stage, with the seconds at which it comes and goes."""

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

    def frames(self, start: float) -> Iterator[Timed]:
        """Frames that are not converted yet, from `start` or somewhat before."""

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        """One of those frames in sRGB, H×W×3 or H×W×4; at `size` only if that is quicker."""


class Meter:
    """Is told how a job goes, from any thread, and may refuse it by raising."""

    def decoded(self, frames: int, skipped_seconds: float) -> None:
        """So many frames have been decoded in this pass, and so much only to get to the start."""

    def advanced(self, seconds: float, written: int) -> None:
        """A pass has got so far in the output, and has written so many bytes."""

    def spooled(self, size: int) -> None:
        """So many bytes of frames are in a temporary file."""

    def painted(self, is_exact: bool) -> None:
        """A patch is written, which shows its frame exactly or not."""
