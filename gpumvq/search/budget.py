"""Finds the best picture that fits a size, in few tries: by λ first, and then by the colours."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")

_CLOSE_ENOUGH, _LEAST_SHARE = 0.95, 0.9  # of the limit
_MOST_TRIES = 12
_STEPS_A_HALVING = 20  # of the colours, which saves about as much as so many steps of lossy
_SLOPE = 0.012  # what the logarithm of a photo's size falls by with a step


@dataclass(frozen=True)
class SizeSteps:
    """Orders ever coarser settings along one number. Up to the turn, that is `lossy` itself."""

    most_colors: int
    fewest_colors: int
    least_lossy: float
    usual_lossy: float
    searches: bool
    fewer_colors_from: float  # past this lossy, fewer colours cost less of the picture than more λ

    @property
    def turn(self) -> float:
        return max(self.fewer_colors_from, self.least_lossy) if self.searches else 0

    @property
    def last(self) -> float:
        halvings = math.log2(self.most_colors / self.fewest_colors)
        return max(100 * self.searches, self.turn + _STEPS_A_HALVING * halvings)

    def at(self, step: float) -> tuple[int, float]:
        """Returns the colours and the lossy.

        Past the turn, lossy goes on to 100 as the colours run out.
        """
        beyond = max(0, step - self.turn)
        colors = max(self.fewest_colors, round(self.most_colors / 2 ** (beyond / _STEPS_A_HALVING)))
        rise = beyond and (100 - self.turn) * beyond / (self.last - self.turn)
        return colors, round(min(step, self.turn) + rise, 1) * self.searches


class Tries(Generic[T]):
    """Makes a file for each setting once. `best` is the largest that fits, or else the smallest."""

    def __init__(
        self, file_at: Callable[..., T], size_of: Callable[[T], float], limit: int
    ) -> None:
        self._file_at, self._size_of, self._limit = file_at, size_of, limit
        self._sizes: dict[tuple[float, ...], float] = {}

    def size_at(self, *setting: float) -> float:
        if setting not in self._sizes:
            file = self._file_at(*setting)
            self.best: T = min(self.best, file, key=self._rank) if self._sizes else file
            self._sizes[setting] = self._size_of(file)
        return self._sizes[setting]

    def _rank(self, file: T) -> tuple[bool, float]:
        return self._size_of(file) > self._limit, abs(self._size_of(file) - self._limit)


def fit_size(
    file_at: Callable[[int, float], T], size_of: Callable[[T], float], limit: int, steps: SizeSteps
) -> T:
    """Returns the best of the files for some colours and lossy. It is too large only if all are."""
    tries = Tries(file_at, size_of, limit)
    size_at = tries.size_at
    # A picture that the search leaves alone is the best, if it fits.
    if not steps.usual_lossy and size_at(steps.most_colors, 0) <= limit:
        return tries.best
    low = max(1, steps.least_lossy) * steps.searches
    start = max(low, steps.usual_lossy)
    step = least_that_fits(lambda at: size_at(*steps.at(at)), limit, low, start, steps.last)
    if step and steps.searches and size_of(tries.best) < _LEAST_SHARE * limit:
        # One colour less of a few saves much, and less λ spends what is left.
        colors, lossy = steps.at(step)
        least_that_fits(lambda at: size_at(colors, round(at, 1)), limit, low, lossy, lossy)
    return tries.best


def least_that_fits(
    size_at: Callable[[float], float],
    limit: float,
    low: float,
    start: float,
    high: float,
    slope: float = _SLOPE,
    close_enough: float = _CLOSE_ENOUGH,
    finest: float = 0,
) -> float | None:
    """Returns a setting from `low` to `high` whose size is just within the limit, if any is."""
    over: tuple[float, float] | None = None  # the nearest tries on each side, and by what log
    under: tuple[float, float] | None = None
    setting, finest = start, finest or (high - low) / 500
    did_fit = None
    for number in range(_MOST_TRIES):
        size = size_at(setting)
        miss = math.log(size / ((1 + close_enough) / 2 * limit))
        if size <= limit:
            under = setting, miss
            if size >= close_enough * limit or setting <= low:
                break
        elif setting >= high:
            break
        else:
            over = setting, miss
        if over and under:
            if under[0] - over[0] < finest:
                break
            # It is the Illinois method. An end that stays weighs less, or the tries would creep.
            if did_fit == (size <= limit):
                over = over[0], over[1] / (2 if did_fit else 1)
                under = under[0], under[1] / (1 if did_fit else 2)
            did_fit = size <= limit
            # Between the two as their sizes suggest, but well inside, in case sizes jump.
            share = min(max(over[1] / (over[1] - under[1]), 0.15), 0.85)
            setting = over[0] + share * (under[0] - over[0])
        else:
            setting = min(max(setting + miss / slope * 1.5**number, low), high)
            setting = high if over and number == _MOST_TRIES - 2 else setting
    return under[0] if under else None
