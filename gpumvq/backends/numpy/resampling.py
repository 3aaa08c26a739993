"""Resamples an image, as kernels/common/resample.h does."""

import numpy as np

from gpumvq import cancellation
from gpumvq.backends.protocol.resampling import PADDING, WEIGHT_BITS, Filter
from gpumvq.color import Array

_OPAQUE_FRACTION_BITS = 6
_STRIP_PIXELS = 1 << 16


def resample(pixels: Array, how: Filter) -> Array:
    result = np.zeros(how.output_shape(pixels.shape[2]), np.uint8)
    columns = np.flatnonzero(how.across[:, 0] != PADDING)
    rows = np.flatnonzero(how.down[:, 0] != PADDING)
    step = max(1, _STRIP_PIXELS // max(pixels.shape[1], len(columns)))
    for top in range(0, len(rows), step):
        cancellation.check()
        strip = rows[top : top + step]
        down = how.down[strip]
        sums = sum(
            weights[:, None, None] * _premultiplied(pixels[down[:, 0] + tap])
            for tap, weights in enumerate(down.T[1:])
        )
        values, across = _normalized(sums), how.across[columns]
        sums = sum(
            weights[:, None] * values[:, across[:, 0] + tap]
            for tap, weights in enumerate(across.T[1:])
        )
        result[np.ix_(strip, columns)] = _colors(_normalized(sums))[:, :, : result.shape[2]]
    return result


def _premultiplied(pixels: Array) -> Array:
    values = pixels.astype(np.int32)
    if pixels.shape[2] == 3:
        return values << _OPAQUE_FRACTION_BITS
    values[:, :, 3] = 255
    return values * pixels[:, :, 3:]


def _normalized(sums: Array | int) -> Array:
    return (np.asarray(sums) + (1 << WEIGHT_BITS - 1)) >> WEIGHT_BITS


def _colors(values: Array) -> Array:
    """Returns RGBA for the values that both passes have filtered."""
    if values.shape[2] == 3:
        levels = (values + (1 << _OPAQUE_FRACTION_BITS - 1)) >> _OPAQUE_FRACTION_BITS
        return np.dstack([levels.clip(0, 255), np.full(values.shape[:2], 255)])
    coverage = values[:, :, 3:]
    alpha = ((coverage + 127) // 255).clip(0, 255)
    levels = (values[:, :, :3].clip(min=0) * 255 + coverage // 2) // coverage.clip(min=1)
    return np.dstack([levels.clip(0, 255) * (alpha > 0), alpha])
