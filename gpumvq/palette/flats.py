"""Picks the flat colours, which fill much of an image and so get entries of their own."""

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol.importance import LOCKED_WEIGHT, SMOOTH_WEIGHT
from gpumvq.color import Array, Colors

_DOMINANT_SHARE = 0.05  # Such a colour is flat, whatever lies around it.
_LEAST_SHARE = 0.003  # This is about an entry's fair share of 256.
_LEAST_PAGE_SHARE = 0.4  # of the two commonest entries


def is_page(pixels: Array) -> bool:
    """Returns whether two entries take much of the image, given how many pixels each has."""
    return bool(np.sort(pixels)[-2:].sum() >= _LEAST_PAGE_SHARE * pixels.sum())


def flat_colors(sample: Cells) -> Colors:
    """Returns the dominant colours and those of large even areas, the commonest first."""
    colors, counts, weights = sample.common()
    if not len(colors):
        return colors
    shares = counts / max(1, sample.census.visible_pixels)
    is_even = 2 * weights >= LOCKED_WEIGHT * counts
    flats = np.flatnonzero(shares >= np.where(is_even, _LEAST_SHARE, _DOMINANT_SHARE))
    return colors[flats[np.argsort(-counts[flats], kind="stable")]]


def background_colors(sample: Cells) -> Colors:
    """Returns the colours that stay flat even in a picture that is dithered already."""
    colors, counts, weights = sample.common()
    is_dominant = counts >= _DOMINANT_SHARE * sample.census.visible_pixels
    return colors[is_dominant & (3 * weights >= 2 * SMOOTH_WEIGHT * counts)]
