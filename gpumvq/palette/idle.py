"""Entries that no pixel takes. They move to the colours that are served worst."""

from collections.abc import Callable

import numpy as np

from gpumvq.backends.points import Fit
from gpumvq.color import Array, Colors
from gpumvq.palette.points import WeightedPoints

_MOST_REPAIRS = 16  # a round can double the entries in use, so this is only a guard


def replacements(fit: Fit, movable: Array) -> tuple[Array, Colors]:
    """Returns some idle entries, and a colour for each from a different cluster."""
    idle = np.flatnonzero(movable & (fit.weights == 0))
    seeds = np.sort(fit.worst[fit.worst >= 1 << 32])[::-1][: len(idle)].astype(np.uint32)
    return idle[: len(seeds)], seeds


def without_idle(
    points: WeightedPoints, colors: Colors, movable: Array, allowed: Callable[[Colors], Colors]
) -> Colors:
    """Replaces entries that rounding has made duplicates, or has left with no pixel."""
    colors = colors.copy()
    for _ in range(_MOST_REPAIRS):
        idle, seeds = replacements(points.fit(colors), movable)
        if np.array_equal(colors[idle], seeds := allowed(seeds)):
            break
        colors[idle] = seeds
    return colors
