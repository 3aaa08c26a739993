"""Finds the pixels that even areas lock, as kernels/common/even_areas.h does."""

import itertools

import numpy as np

from gpumvq.backends.cells import run_starts
from gpumvq.backends.protocol.importance import (
    ANCHORS_AFTER,
    ANCHORS_BEFORE,
    BLOCK_SIDE,
    EVEN_REACH,
)
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors, pack, unpack

_GREATEST_STEP, _MEAN_ABOVE_SOFT = 12, 3


def locked_blocks(tile: Tile, soft_step: int) -> tuple[Array, Array, Array]:
    """Returns the rows and the columns of the blocks that may have locks, and those, N×4×4."""
    anchors = _even_anchors(tile, soft_step)
    down, across = anchors.shape
    anchors = np.pad(anchors, (ANCHORS_BEFORE, ANCHORS_AFTER))
    steps = itertools.product(range(ANCHORS_BEFORE + 1 + ANCHORS_AFTER), repeat=2)
    nearby = [anchors[y : y + down, x : x + across] for y, x in steps]
    is_near = np.zeros((down, across), np.bool_)
    for colors in nearby:
        is_near |= colors != 0
    rows, columns = is_near.nonzero()
    y = (rows * BLOCK_SIDE)[:, None, None] + np.arange(BLOCK_SIDE)[:, None]
    x = (columns * BLOCK_SIDE)[:, None, None] + np.arange(BLOCK_SIDE)
    height, width = tile.shape
    blocks = pack(tile.pixels[np.minimum(y, height - 1), np.minimum(x, width - 1)])
    locks = np.zeros(blocks.shape, np.bool_)
    for colors in nearby:
        locks |= blocks == colors[rows, columns, None, None]
    return rows, columns, locks & (blocks != 0) & (x < width)


def _even_anchors(tile: Tile, soft_step: int) -> Colors:
    """Returns the colour of each block's anchor if that is even, and else 0."""
    width = tile.shape[1]
    first_rows = pack(tile.pixels[::BLOCK_SIDE])
    # A column of 1, which no colour packs to, ends each row's last run.
    probed = np.pad(first_rows, ((0, 0), (0, 1)), constant_values=1).ravel()
    starts = run_starts(probed)
    across = np.diff(starts, append=len(probed))
    is_long = (across >= BLOCK_SIDE) & (probed[starts] != 0)
    starts, across = starts[is_long], across[is_long]
    colors = probed[starts]
    rows, x = np.divmod(starts, width + 1)
    left = _levels_apart(colors, probed[starts - 1]) * (x > 0)
    right = _levels_apart(colors, probed[starts + across]) * (x + across < width)
    above, up = _follow_arms(tile, colors, x + across // 2, rows * BLOCK_SIDE, -1)
    below, down = _follow_arms(tile, colors, x + across // 2, rows * BLOCK_SIDE, 1)
    tall = above + 1 + below
    steps = np.minimum([left, right, up, down], _GREATEST_STEP)
    excess = (2 * (steps - soft_step - _MEAN_ABOVE_SOFT) + 1) * (steps > 0)
    hardness = (excess[0] + excess[1]) * tall + (excess[2] + excess[3]) * across
    has_soft_ends = (across < width) & (np.maximum(left, right) <= soft_step)
    is_even = (tall >= BLOCK_SIDE) & ~has_soft_ends & (hardness > 0)

    anchors = first_rows[:, ::BLOCK_SIDE]
    changes = np.zeros((len(anchors), anchors.shape[1] + 1), np.int8)
    changes[rows[is_even], -(-x[is_even] // BLOCK_SIDE)] = 1
    changes[rows[is_even], -(-(x + across)[is_even] // BLOCK_SIDE)] -= 1
    return anchors * changes.cumsum(axis=1, dtype=np.int8)[:, :-1].astype(np.bool_)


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
