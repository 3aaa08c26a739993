"""RGB primaries, as the x and y of white, red, green and blue."""

import numpy as np

from gpumvq.color import Array

BT709 = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # sRGB's too
# By their numbers in ITU-T H.273: BT.2020 and Display P3.
WIDE_PRIMARIES = {
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def primaries_to_srgb(chromaticity: tuple[float, ...]) -> Array:
    """The matrix from linear light in these primaries to linear sRGB, white going to white."""

    def to_cones(points: tuple[float, ...]) -> Array:
        x, y = np.reshape(points, (4, 2)).T
        cones = _BRADFORD @ np.array([x / y, np.ones(4), (1 - x - y) / y])
        relative = cones[:, 1:] / cones[:, :1]
        return relative * (np.linalg.pinv(relative) @ np.ones(3))

    return np.linalg.inv(to_cones(BT709)) @ to_cones(chromaticity)
