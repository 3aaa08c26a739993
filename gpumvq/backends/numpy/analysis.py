"""Makes and reads the importance map, as kernels/common/importance.h and masking.h do."""

import itertools

import numpy as np

from gpumvq.backends.numpy.even_areas import locked_blocks
from gpumvq.backends.protocol.importance import BLOCK_SIDE, LOCKED_WEIGHT, map_shape
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, blended

_KNEE, _CONTRAST_POWER, _GRAIN_POWER, _MOST_LEVEL = 150, 250, 120, 15
_PAGE = 0x808080
_WEIGHTS = 3 + 61 * 2 // (2 + np.arange(_MOST_LEVEL + 1) ** 2)


def importance_map(tile: Tile, soft_step: int) -> Array:
    height, across = map_shape(tile)
    levels = _masking_levels(tile.pixels[::BLOCK_SIDE], across).astype(np.uint8)
    importance = (levels << BLOCK_SIDE)[:, None].repeat(BLOCK_SIDE, axis=1)
    rows, columns, locks = locked_blocks(tile, soft_step)
    importance[rows, :, columns] |= np.packbits(locks, axis=2, bitorder="little")[:, :, 0]
    return importance.reshape(-1, across)[:height]


def is_locked(tile: Tile) -> Array:
    """Returns for each pixel whether the tile's map locks it."""
    if tile.importance is None:
        return np.zeros(tile.size, np.bool_)
    bits = np.unpackbits(tile.importance[:, :, None], axis=2, count=BLOCK_SIDE, bitorder="little")
    return bits.reshape(tile.shape[0], -1)[:, : tile.shape[1]].astype(np.bool_).ravel()


def histogram_weights(tile: Tile, positions: Array) -> Array:
    y, x = np.divmod(positions, tile.shape[1])
    found = tile.importance[y, x // BLOCK_SIDE]
    return np.where(found >> x % BLOCK_SIDE & 1, LOCKED_WEIGHT, _WEIGHTS[found >> BLOCK_SIDE])


def _masking_levels(first_rows: Array, across: int) -> Array:
    if first_rows.shape[2] == 4:
        first_rows = blended(first_rows, _PAGE, keeps_clear=False)
    red, green, blue = (first_rows[:, :, c].astype(np.int32) for c in range(3))
    brightness = red + 2 * green + blue
    brightness = np.pad(brightness, ((0, 0), (0, -brightness.shape[1] % BLOCK_SIDE)), "edge")
    columns = [brightness[:, x::BLOCK_SIDE] for x in range(BLOCK_SIDE)]
    sums = np.add.reduce(columns, dtype=np.int32)
    squares = np.add.reduce([column * column for column in columns], dtype=np.int32)
    means = sums >> 2
    variances = (squares * BLOCK_SIDE - sums * sums) >> 4

    contrast, grain = np.zeros((2, *means.shape), np.int32)
    all_means, all_variances = np.pad(means, 1, "edge"), np.pad(variances, 1, "edge")
    for y, x in itertools.product(range(3), repeat=2):
        others = np.s_[y : y + len(means), x : x + across]
        contrast += (all_means[others] - means) ** 2
        grain += all_variances[others]
    knee = _log2(np.array(_KNEE))
    by_contrast = _log2(_KNEE + (contrast >> 3)) - knee
    by_grain = _log2(_KNEE + np.minimum(grain >> 3, variances)) - knee
    levels = (by_contrast * _CONTRAST_POWER + by_grain * _GRAIN_POWER + 32768) >> 16
    return np.minimum(levels, _MOST_LEVEL)


def _log2(values: Array) -> Array:
    """Is `log2_of` in kernels/common/logarithm.h."""
    line = (values.astype(np.float32).view(np.int32) >> 15) - 127 * 256
    part = line & 255
    return line + (part * (256 - part) * 89 >> 16)
