"""Computes SSIMULACRA2, Jon Sneyers's measure of how alike two images look.

kernels/score/ssimulacra2.h measures the errors, and this module weighs them into a score. The
weights and the final curve are those of version 2.1, as published with libjxl.
"""

import functools

import numpy as np

from gpumvq import _native
from gpumvq.color import Array, srgb_to_linear

_MOST_SCALES, _LEAST_SIDE = 6, 8
_DARK_PAGE, _LIGHT_PAGE = 26, 230
# A plane whose weights are all below this moves a score by thousandths, and is not compared.
_LEAST_WEIGHT = 0.002
# A row is one plane at one scale: first X at each scale, then Y, then B. It weighs the mean of the
# dissimilarity, the artefacts and the lost detail, and then the 4-norm of each.
_WEIGHTS = np.array(
    [
        [0, 0.000737661, 0, 0, 0.000779348, 0],
        [0, 0.000437116, 0, 1.10417, 0.000662848, 0.000152316],
        [0, 0.00164064, 0, 1.84225, 11.4412, 0],
        [0.000798911, 0.000176816, 0, 1.87876, 10.9491, 0],
        [0.000728935, 0.967794, 0, 0.000140034, 0.998177, 0.000319498],
        [0.000455099, 0, 0, 0.00136488, 0, 0],
        [0, 0, 0, 7.46689, 0, 17.4458],
        [0.00062356, 0, 0, 6.68368, 0.000377244, 1.02789],
        [225.205, 0, 0, 19.2132, 0.00114015, 0.00123776],
        [176.393, 0, 0, 24.433, 0.285208, 0.000448544],
        [0, 0, 0, 34.7791, 44.8356, 0],
        [0, 0, 0, 0, 0, 0],
        [0, 0.000868056, 0, 0, 0, 0],
        [0, 0.000531319, 0, 0.000165338, 0, 0],
        [0, 0, 0, 0.000417917, 0.00172908, 0],
        [0.0020827, 0, 0, 8.82698, 23.1924, 0],
        [95.108, 0.986398, 0.983438, 0.00122864, 171.267, 0.980786],
        [0, 0, 0, 0.000513006, 0, 0.000108541],
    ]
)


def ssimulacra2(source: Array, other: Array, threads: int) -> float:
    """Scores two images of sRGB bytes. With alpha, the worse of a dark and a light page counts."""
    has_alpha = any(image.shape[2] == 4 and image[:, :, 3].min() < 255 for image in (source, other))
    pages = (_DARK_PAGE, _LIGHT_PAGE) if has_alpha else (_DARK_PAGE,)
    return min(_score_on_page(source, other, page, threads) for page in pages)


def _score_on_page(source: Array, other: Array, page: int, threads: int) -> float:
    side = min(source.shape[:2])
    scales = sum(-(-side >> halvings) >= _LEAST_SIDE for halvings in range(_MOST_SCALES))
    # A small image has fewer scales, and its planes then take the first rows, with no gaps.
    weights = _WEIGHTS[: 3 * scales].reshape(3, scales, 6).swapaxes(0, 1)
    wanted = np.ascontiguousarray(weights.max(axis=2) >= _LEAST_WEIGHT, np.uint8)
    norms = np.zeros(weights.shape)
    _native.ssimulacra2_errors(source, other, _light_of_levels(), page, wanted, norms, threads)
    norms[:, :, 3:] = np.sqrt(np.sqrt(norms[:, :, 3:]))
    error = 0.9562382616834844 * float((norms * weights).sum())
    error = (
        2.326765642916932 * error
        - 0.020884521182843837 * error**2
        + 6.248496625763138e-05 * error**3
    )
    return float(100 - 10 * error**0.6276336467831387)


@functools.cache
def _light_of_levels() -> Array:
    return srgb_to_linear(np.arange(256) / 255).astype(np.float32)
