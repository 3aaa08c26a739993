"""Clears the specks that a search leaves where a small palette lacks a hue."""

import numpy as np

from gpumvq.color import UNIT, Array, Colors, metric

_FOREIGN = 0.016 * UNIT  # an entry with this much of another hue is seen
_PLAINLY_FOREIGN = 0.03 * UNIT  # dither needs what is less, to mix a hue


def without_specks(indices: Array, nearest: Array, colors: Colors) -> Array:
    """Gives pixels their nearest entry again, if the one that they have is of a foreign hue."""
    places = metric("design").project(colors).astype(np.int64)
    is_foreign = _harm(places[:, None], places) > _PLAINLY_FOREIGN**2 - _FOREIGN**2
    return np.where(is_foreign[nearest, indices], nearest, indices)


def _harm(own: Array, shown: Array) -> Array:
    """Returns by how much the shown hue is too foreign. A paler or a stronger one is no speck."""
    along = np.maximum(0, (own[..., 1:3] * shown[..., 1:3]).sum(axis=-1))
    chroma = np.maximum(1, (own[..., 1:3] ** 2).sum(axis=-1))
    foreign = (shown[..., 1:3] ** 2).sum(axis=-1) - along * along // chroma
    return np.maximum(0, foreign - int(_FOREIGN**2))
