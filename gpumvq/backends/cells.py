"""Which cell of a histogram, and which region, a colour is in: kernels/common/pixel.h."""

import numpy as np

from gpumvq.backends.protocol import REGIONS
from gpumvq.color import OPAQUE, Array, Colors


def cell_keys(colors: Colors, bins: int) -> Colors:
    if bins == 256:
        return colors
    keys = ((colors & 0xFF00FF) * bins >> 8 & 0xFF00FF) | ((colors >> 8 & 255) * bins & 0xFF00)
    alpha = colors >> 24
    partial = np.flatnonzero(alpha - 1 < 254)
    alpha[partial] = np.maximum(1, alpha[partial] * bins >> 8)
    return (keys | alpha << 24).astype(np.uint32, copy=False)


def regions(colors: Colors) -> Array:
    boxes = (colors >> 4 & 0xF) | (colors >> 8 & 0xF0) | (colors >> 12 & 0xF00)
    return boxes | (colors < OPAQUE) * np.uint32(REGIONS // 2)
