"""Flat colours: a page, a panel, a logo. They are kept exact and free of dither."""

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.color import NO_COLORS, Colors

_DOMINANT_SHARE = 0.05  # flat whatever lies around it
_LOCKED_SHARE = 0.003  # about an entry's fair share of 256, so it may have one
_LEAST_SMOOTHNESS = 44  # of 64: most of its pixels lie between two of their own colour
_CANDIDATES = 64  # keeps the set of undithered colours in the cache


def background_colors(sample: Cells) -> Colors:
    """Returns the few that stay flat even in a picture that is dithered already."""
    colors, counts, smoothness = sample.common()
    is_dominant = counts >= _DOMINANT_SHARE * sample.census.visible_pixels
    return colors[is_dominant & (smoothness >= _LEAST_SMOOTHNESS * counts)]


def flat_colors(sample: Cells) -> tuple[Colors, int]:
    """Returns the visible flat colours, commonest first, and how many of them deserve a palette
    entry.
    """
    colors, counts, smoothness = sample.common()
    visible = sample.census.visible_pixels
    dominant = counts >= _DOMINANT_SHARE * visible
    flats = np.flatnonzero(dominant | (smoothness >= _LEAST_SMOOTHNESS * counts))
    if not len(flats):
        return NO_COLORS, 0
    flats = flats[np.argsort(-counts[flats], kind="stable")[:_CANDIDATES]]
    # A step of a smooth gradient is as common as its neighbours, and must be dithered.
    flats = flats[dominant[flats] | (3 * counts[flats] > 2 * sample.nearby_counts(colors[flats]))]
    return colors[flats], int(np.count_nonzero(counts[flats] >= _LOCKED_SHARE * visible))
