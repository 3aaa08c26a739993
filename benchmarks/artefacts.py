"""Measures two faults of a quantized photo that a mean score misses: seams and streaks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LUMA = np.float32([0.3, 0.59, 0.11])
_STRETCH = 128  # A seam is a line, so a row's error is averaged over so many pixels.
_NEIGHBOURS = 31
_LEAST_PERIOD, _MOST_PERIOD, _LEAST_REPEATS = 24, 600, 5
_BLOCK, _PATCH = 16, 8
_MOST_SMOOTH_STEP, _LEAST_SMOOTH_SHARE = 2.5, 0.05


def seam(source: np.ndarray, output: np.ndarray) -> float:
    """Returns how far the worst evenly spaced rows or columns stand out from those around them.

    Noise alone gives about 1.3 to 1.7.
    """
    error = (output.astype(np.float32) - source) @ _LUMA
    return max(_seam_across_rows(error), _seam_across_rows(error.T))


def _seam_across_rows(error: np.ndarray) -> float:
    stretches = error.shape[1] // _STRETCH
    means = error[:, : stretches * _STRETCH].reshape(len(error), stretches, _STRETCH).mean(axis=2)
    bends = np.diff(means, 2, axis=0) / 2
    strength = np.sqrt(np.mean(bends**2, axis=1)) + 0.02
    around = sliding_window_view(np.pad(strength, _NEIGHBOURS // 2, "symmetric"), _NEIGHBOURS)
    relative = strength / np.median(around, axis=1)
    worst = 0.0
    for period in range(_LEAST_PERIOD, min(_MOST_PERIOD, len(relative) // _LEAST_REPEATS)):
        folded = relative[: len(relative) // period * period].reshape(-1, period)
        worst = max(worst, float(np.median(folded, axis=0).max()))
    return worst


def grain(source: np.ndarray, output: np.ndarray) -> float:
    """Returns the direction of the error in smooth areas.

    It is 1 if there is none, above 1 for streaks along rows, and below 1 for upright hatching.
    """
    green = _in_squares(source, _BLOCK)[..., 1].astype(np.float32)
    steps = sum(abs(np.diff(green, axis=axis)).mean(axis=(1, 2)) for axis in (1, 2))
    is_smooth = steps < _MOST_SMOOTH_STEP
    if is_smooth.mean() < _LEAST_SMOOTH_SHARE:
        return 1.0
    shown, wanted = (_in_squares(image, _BLOCK)[is_smooth] for image in (output, source))
    errors = _in_squares((shown.astype(np.float32) - wanted).reshape(-1, _BLOCK, 3), _PATCH)
    errors -= errors.mean(axis=(1, 2), keepdims=True)
    of_rows, of_columns = (float(np.mean(errors.mean(axis=axis) ** 2)) for axis in (2, 1))
    return (of_rows / of_columns) ** 0.5 if of_columns else 1.0


def _in_squares(image: np.ndarray, side: int) -> np.ndarray:
    down, across = image.shape[0] // side, image.shape[1] // side
    squares = image[: down * side, : across * side].reshape(down, side, across, side, 3)
    return squares.swapaxes(1, 2).reshape(-1, side, side, 3)
