"""Finds the runs of one colour that lie in even areas, as kernels/common/even_areas.h does."""

import numpy as np

from gpumvq.backends.cells import run_starts
from gpumvq.backends.protocol.counting import EVEN_REACH, EVEN_SIDE
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors, pack, unpack

_GREATEST_STEP, _MEAN_ABOVE_SOFT = 12, 3


def even_runs(tile: Tile, rows: range, soft_step: int) -> tuple[Array, Array]:
    """Returns where in the tile each such run begins, and how many pixels it stands for."""
    width = tile.shape[1]
    first = -(-rows.start // EVEN_SIDE) * EVEN_SIDE - tile.first_row
    # A column of 1, which no colour packs to, ends each row's last run.
    probed = pack(tile.pixels[first : rows.stop - tile.first_row : EVEN_SIDE])
    probed = np.pad(probed, ((0, 0), (0, 1)), constant_values=1).ravel()
    starts = run_starts(probed)
    across = np.diff(starts, append=len(probed))
    is_long = (across >= EVEN_SIDE) & (probed[starts] != 0)
    starts, across = starts[is_long], across[is_long]
    colors = probed[starts]
    y, x = first + starts // (width + 1) * EVEN_SIDE, starts % (width + 1)
    left = _levels_apart(colors, probed[starts - 1]) * (x > 0)
    right = _levels_apart(colors, probed[starts + across]) * (x + across < width)
    above, up = _follow_arms(tile, colors, x + across // 2, y, -1)
    below, down = _follow_arms(tile, colors, x + across // 2, y, 1)
    tall = above + 1 + below
    left, right, up, down = np.minimum([left, right, up, down], _GREATEST_STEP)
    is_hard = (left + right) * tall + (up + down) * across >= (soft_step + _MEAN_ABOVE_SOFT) * 2 * (
        tall + across
    )
    is_even = (tall >= EVEN_SIDE) & (np.maximum(left, right) > soft_step) & is_hard
    return (y * width + x)[is_even], across[is_even] * EVEN_SIDE


def _levels_apart(one: Colors, other: Colors) -> Array:
    return abs(unpack(one).astype(np.int64) - unpack(other)).max(axis=1)


def _follow_arms(tile: Tile, colors: Colors, x: Array, y: Array, way: int) -> tuple[Array, Array]:
    """Returns how far each colour goes on up or down, and the step at which it ends, or 0."""
    lengths, steps = np.zeros((2, len(colors)), np.int64)
    going = np.arange(len(colors))
    for distance in range(1, EVEN_REACH + 1):
        rows = y[going] + way * distance
        going = going[(rows >= 0) & (rows < tile.shape[0])]
        found = pack(tile.pixels[y[going] + way * distance, x[going]])
        steps[going] = _levels_apart(colors[going], found)
        going = going[steps[going] == 0]
        lengths[going] = distance
    return lengths, steps
