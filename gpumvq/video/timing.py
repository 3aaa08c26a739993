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
    pending, last = None, None
    for last in frames:
        first, stop = (math.floor(time * fps + 0.5 + _SLACK) for time in (last.start, last.end))
        if pending is None or (stop > first and first / fps > pending.start):
            if pending is not None:
                yield replace(pending, end=first / fps)
            pending = replace(last, start=first / fps)
    if pending is not None and last is not None:
        yield replace(pending, end=last.end)


def for_gif(frames: Iterable[Timed]) -> Iterator[Timed]:
    """Frames on whole hundredths of a second, without those that are over before their turn."""
    pending, turn, end = None, 0, 0.0
    for timed in frames:
        slot = 0 if pending is None else max(turn + _LEAST_DELAY, _hundredths(timed.start))
        end = timed.end
        if pending is None or slot < _hundredths(end):
            if pending is not None:
                yield Timed(turn / 100, slot / 100, pending.frame)
            pending, turn = timed, slot
    if pending is not None:
        yield Timed(turn / 100, max(turn + _LEAST_DELAY, _hundredths(end)) / 100, pending.frame)


def _hundredths(seconds: float) -> int:
    return math.floor(seconds * 100 + 0.5 + _SLACK)
