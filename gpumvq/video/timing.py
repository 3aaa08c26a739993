"""Which frames are shown, and when. Times are rounded from the start, so nothing drifts."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gpumvq.video.clip import Timed

_SLACK = 1e-4
_LEAST_DELAY = 2  # hundredths of a second; browsers stretch anything shorter to 10


def trimmed(frames: Iterable[Timed], start: float, duration: float | None) -> Iterator[Timed]:
    stop = math.inf if duration is None else duration
    for timed in frames:
        since, until = max(timed.start - start, 0), min(timed.end - start, stop)
        if until > since + _SLACK:
            yield Timed(since, until, timed.frame)
        if until > stop - _SLACK:
            return


def at_rate(frames: Iterable[Timed], fps: float) -> Iterator[Timed]:
    """Frames moved to the nearest tick, without those that cover none. The length is kept."""
    held, last = None, None
    for last in frames:
        first, stop = (math.floor(time * fps + 0.5 + _SLACK) for time in (last.start, last.end))
        if held is None or (stop > first and first / fps > held.start):
            if held is not None:
                yield replace(held, end=first / fps)
            held = replace(last, start=first / fps)
    if held is not None and last is not None:
        yield replace(held, end=last.end)


def for_gif(frames: Iterable[Timed]) -> Iterator[Timed]:
    """Frames on whole hundredths of a second, without those that are over before their turn."""
    held, turn, end = None, 0, 0.0
    for timed in frames:
        slot = 0 if held is None else max(turn + _LEAST_DELAY, _hundredths(timed.start))
        end = timed.end
        if held is None or slot < _hundredths(end):
            if held is not None:
                yield Timed(turn / 100, slot / 100, held.frame)
            held, turn = timed, slot
    if held is not None:
        yield Timed(turn / 100, max(turn + _LEAST_DELAY, _hundredths(end)) / 100, held.frame)


def _hundredths(seconds: float) -> int:
    return math.floor(seconds * 100 + 0.5 + _SLACK)
