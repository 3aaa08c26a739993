"""Decides which frames are shown, and when. Times are rounded from the start, so nothing drifts."""

import math
from collections.abc import Iterable, Iterator

from gpumvq.errors import OptionError
from gpumvq.video.clip import TimedFrame

_SLACK = 1e-4
_STRETCHED = 0.01  # browsers stretch a delay of up to this to a tenth of a second


def delay_of(delays: float | tuple[float, ...], number: int) -> float:
    """Returns the seconds of the frame with that number, from 0."""
    if not isinstance(delays, tuple):
        return delays
    if number >= len(delays):
        raise OptionError(f"delay has {len(delays)} values, and there are more frames than that")
    return delays[number]


def check_delays(delays: float | tuple[float, ...] | None, frames: int) -> None:
    if isinstance(delays, tuple) and len(delays) != frames:
        raise OptionError(f"delay has {len(delays)} values, and there are {frames} frames")


def with_delays(
    frames: Iterable[TimedFrame], delays: float | tuple[float, ...]
) -> Iterator[TimedFrame]:
    time, count = 0.0, 0
    for timed in frames:
        delay = delay_of(delays, count)
        yield TimedFrame(time, time + delay, timed.frame)
        time += delay
        count += 1
    check_delays(delays, count)


def with_end_pause(frames: Iterable[TimedFrame], seconds: float) -> Iterator[TimedFrame]:
    last = None
    for timed in frames:
        if last is not None:
            yield last
        last = timed
    if last is not None:
        yield last._replace(end=last.end + seconds)


def trimmed(
    frames: Iterable[TimedFrame], start: float, duration: float | None
) -> Iterator[TimedFrame]:
    stop = math.inf if duration is None else duration
    for timed in frames:
        since, until = max(timed.start - start, 0), min(timed.end - start, stop)
        if until > since + _SLACK:
            yield TimedFrame(since, until, timed.frame)
        if until > stop - _SLACK:
            return


def at_rate(frames: Iterable[TimedFrame], fps: float) -> Iterator[TimedFrame]:
    """Moves frames to the nearest tick, and drops those that cover none. The length is kept."""
    pending, last = None, None
    for last in frames:
        first, stop = (math.floor(time * fps + 0.5 + _SLACK) for time in (last.start, last.end))
        if pending is None or (stop > first and first / fps > pending.start):
            if pending is not None:
                yield pending._replace(end=first / fps)
            pending = last._replace(start=first / fps)
    if pending is not None and last is not None:
        yield pending._replace(end=last.end)


def at_speed(frames: Iterable[TimedFrame], speed: float) -> Iterator[TimedFrame]:
    return (TimedFrame(timed.start / speed, timed.end / speed, timed.frame) for timed in frames)


def on_clock(frames: Iterable[TimedFrame], ticks: int) -> Iterator[TimedFrame]:
    """Puts frames on a clock of so many ticks a second, and drops those that miss their turn."""

    def tick(seconds: float) -> int:
        return math.floor(seconds * ticks + 0.5 + _SLACK)

    pending, turn, end, least = None, 0, 0.0, tick(_STRETCHED) + 1
    for timed in frames:
        slot = 0 if pending is None else max(turn + least, tick(timed.start))
        end = timed.end
        if pending is None or slot < tick(end):
            if pending is not None:
                yield TimedFrame(turn / ticks, slot / ticks, pending.frame)
            pending, turn = timed, slot
    if pending is not None:
        yield TimedFrame(turn / ticks, max(turn + least, tick(end)) / ticks, pending.frame)
