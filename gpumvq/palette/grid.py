"""Posterizes entries onto the grid of a display that has fewer than 8 bits a channel."""

import functools

import numpy as np

from gpumvq.color import Array, Colors, pack, unpack

_DROPPED_BITS = {"rgb565": (3, 2, 3, 0), "argb4444": (4, 4, 4, 4)}


def on_grid(colors: Colors, posterize: int | str | None) -> Colors:
    """Returns the nearest colours on the grid. Partly transparent ones stay so."""
    if not posterize:
        return colors
    dropped = _DROPPED_BITS[posterize] if isinstance(posterize, str) else (posterize,) * 4
    channels = [_nearest(bits, c == 3).take(unpack(colors)[:, c]) for c, bits in enumerate(dropped)]
    return pack(np.stack(channels, axis=1))


@functools.cache
def _nearest(dropped: int, is_alpha: bool) -> Array:
    """Returns each level's nearest on the grid.

    As in hardware, the low bits repeat the high ones, so that white is 255.
    """
    high = np.arange(0, 256, 1 << dropped)
    grid = (high | high >> 8 - dropped)[1:-1] if is_alpha else high | high >> 8 - dropped
    levels = grid[abs(np.arange(256)[:, None] - grid).argmin(axis=1)]
    levels[[0, 255]] = 0, 255
    return levels.astype(np.uint8)
