"""Finding the best picture that fits a size, in few tries: by λ first, and then by the colours."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

_AIM, _CLOSE_ENOUGH, _LEAST_SHARE = 0.975, 0.95, 0.9  # of the limit
_MOST_TRIES = 12
_FEWER_COLORS_FROM = 70  # past this lossy, fewer colours cost less of the picture than more λ
_STEPS_A_HALVING = 20  # of the colours, which saves about as much as so many steps of lossy
_SLOPE = 0.012  # what the logarithm of a photo's size falls by with a step


@dataclass(frozen=True)
class Ladder:
    """Ever coarser settings along one number. Up to `_FEWER_COLORS_FROM` that is `lossy` itself."""

    most_colors: int
    fewest_colors: int
    least_lossy: float
    usual_lossy: float
    searches: bool

    @property
    def turn(self) -> float:
        return max(_FEWER_COLORS_FROM, self.least_lossy) if self.searches else 0

    @property
    def last(self) -> float:
        halvings = math.log2(self.most_colors / self.fewest_colors)
        return max(100 * self.searches, self.turn + _STEPS_A_HALVING * halvings)

    def at(self, step: float) -> tuple[int, float]:
        """The colours and the lossy. Past the turn, lossy goes on to 100 as the colours run out."""
        beyond = max(0, step - self.turn)
        colors = max(self.fewest_colors, round(self.most_colors / 2 ** (beyond / _STEPS_A_HALVING)))
        rise = beyond and (100 - self.turn) * beyond / (self.last - self.turn)
        return colors, round(min(step, self.turn) + rise, 1) * self.searches


def fit_size(
    file_at: Callable[[int, float], T], size_of: Callable[[T], float], limit: int, ladder: Ladder
) -> T:
    """The largest file of those tried that fits, or else the smallest."""
    sizes: dict[tuple[int, float], float] = {}
    best: list[T] = []

    def rank(file: T) -> tuple[bool, float]:
        return size_of(file) > limit, abs(size_of(file) - limit)

    def size_at(colors: int, lossy: float) -> float:
        if (colors, lossy) not in sizes:
            file = file_at(colors, lossy)
            sizes[colors, lossy], best[:] = size_of(file), [min([*best, file], key=rank)]
        return sizes[colors, lossy]

    low = ladder.least_lossy * ladder.searches
    start = max(low, ladder.usual_lossy)
    step = least_that_fits(lambda at: size_at(*ladder.at(at)), limit, low, start, ladder.last)
    if step and ladder.searches and size_of(best[0]) < _LEAST_SHARE * limit:
        # One colour less of a few saves much, and less λ spends what is left.
        colors, lossy = ladder.at(step)
        least_that_fits(lambda at: size_at(colors, round(at, 1)), limit, low, lossy, lossy)
    return best[0]


def least_that_fits(
    size_at: Callable[[float], float], limit: int, low: float, start: float, high: float
) -> float | None:
    """A setting from `low` to `high` whose size is just within the limit, or None if none is."""
    over: tuple[float, float] | None = None  # the nearest tries on each side, and by what log
    under: tuple[float, float] | None = None
    setting, finest = start, (high - low) / 500
    for tries in range(_MOST_TRIES):
        size = size_at(setting)
        miss = math.log(size / (_AIM * limit))
        if size <= limit:
            under = setting, miss
            if size >= _CLOSE_ENOUGH * limit or setting <= low:
                break
        elif setting >= high:
            break
        else:
            over = setting, miss
        if over and under:
            if under[0] - over[0] < finest:
                break
            # Between the two as their sizes suggest, but well inside, in case sizes jump.
            share = min(max(over[1] / (over[1] - under[1]), 0.15), 0.85)
            setting = over[0] + share * (under[0] - over[0])
        else:
            setting = min(max(setting + miss / _SLOPE * 1.5**tries, low), high)
            setting = high if over and tries == _MOST_TRIES - 2 else setting
    return under[0] if under else None
