"""Soft shadows and glows: ramps of alpha, which show rings unless their entries lie close.

A ramp has few colours for its many pixels, and so weighs too little in the fit to get them.
"""

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.color import OPAQUE, Array, Colors, count_distinct, unpack

_LEAST_REACH = 1  # levels to either side of an entry
_LEAST_LEVELS = 12  # fewer are an even alpha or two, and no ramp
_MOST_SHARE = 0.25  # of the palette


def shadow_colors(sample: Cells, size: int) -> Colors:
    """Returns entries along the ramps. Their share of the palette follows that of their pixels."""
    colors, counts, _ = sample.common()
    is_soft = colors < OPAQUE
    colors, counts = colors[is_soft], counts[is_soft]
    if count_distinct(colors >> np.uint32(24)) < _LEAST_LEVELS:
        return colors[:0]
    share = counts.sum() / sample.census.visible_pixels
    most = int(size * min(_MOST_SHARE, share))
    shown = unpack(colors).astype(np.int32)
    shown[:, :3] = shown[:, :3] * shown[:, 3:] // 255
    reach = _LEAST_REACH
    while len(picked := _cover(shown, reach, most + 1)) > most:
        if not most:
            return colors[:0]
        reach += 1 + reach // 4
    return colors[picked]


def _cover(shown: Array, reach: int, most: int) -> list[int]:
    """Returns some of the colours, which are sorted by alpha, such that each is within reach of
    one.
    """
    is_left = np.ones(len(shown), np.bool_)
    picked: list[int] = []
    while is_left.any() and len(picked) < most:
        near = is_left & (abs(shown - shown[is_left.argmax()]).max(axis=1) <= reach)
        picked.append(int(np.flatnonzero(near)[-1]))
        is_left &= abs(shown - shown[picked[-1]]).max(axis=1) > reach
    return picked
