"""Declares the options of an animation."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, cast

from gpumvq.errors import OptionError
from gpumvq.options import MAX_FRAME_PIXELS, SEARCH_TOLERANCE, SearchOptions, option
from gpumvq.options.rules import (
    DELAY,
    PIXELS,
    SWITCH,
    number_in,
    one_of,
    seconds_in,
    whole_in,
)


@dataclass(frozen=True, repr=False, eq=False)
class VideoOptions(SearchOptions):
    """Holds what decides an animation."""

    _: KW_ONLY
    fps: float | None = option(
        number_in(0.01, 1000), "frames a second (default: the source's timing)", default=None
    )
    delay: float | Iterable[float] | None = option(
        DELAY, "seconds a frame: one for all, or one for each (default: by fps)", default=None
    )
    end_pause: float = option(seconds_in(0, 86400), "seconds added to the last frame", default=0)
    start: float = option(seconds_in(0, 1e7), "seconds to skip", default=0)
    duration: float | None = option(
        seconds_in(0.001, 1e7), "seconds to take (default: all)", default=None
    )
    loop: int | None = option(
        whole_in(-1, 65535), "repeats: 0 for ever, -1 none (default: the source's)", default=None
    )
    playback_speed: float = option(number_in(0.01, 100), "2 is twice as fast", default=1)
    bounce: bool = option(SWITCH, "play forwards and then backwards", default=False)
    tolerance: int | None = option(
        whole_in(0, 255),
        f"the levels of change that count as noise (default: {SEARCH_TOLERANCE}, or 0 if exact)",
        default=None,
    )
    format: Literal["gif", "apng", "webp"] | None = option(
        one_of("gif", "apng", "webp"),
        "the kind of file (default: by its name, or gif)",
        default=None,
    )
    shared_palette: bool = option(SWITCH, "use one palette for all frames", default=False)
    max_pixels: int = option(PIXELS, "refuse a frame with more pixels", default=MAX_FRAME_PIXELS)

    @property
    def delays(self) -> float | tuple[float, ...] | None:
        return cast(float | tuple[float, ...] | None, self.delay)

    def __post_init__(self) -> None:
        if isinstance(self.duration, list | tuple):
            raise OptionError("duration trims the clip; for each frame's seconds, use delay")
        super().__post_init__()
        if self.fps and self.delay is not None:
            raise OptionError("fps and delay both set the timing; give one of them")
