"""Picks the colours whose pixels are locked: neither the dither nor a search may change them.

A flat colour fills much of the image, as a page or a logo does, and is given an entry of its own.
An even area may be small. The back end finds those by their borders.
"""

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.color import NO_COLORS, Array, Colors, isin

_DOMINANT_SHARE = 0.05  # flat whatever lies around it
_LOCKED_SHARE = 0.003  # about an entry's fair share of 256, so it may have one
_LEAST_SMOOTHNESS = 44  # of 64: most of its pixels lie between two of their own colour
_LEAST_EVEN_SHARE = 0.1  # Below this, a colour is a sky's that happens to meet an edge.
_CANDIDATES = 64  # keeps the set of undithered colours in the cache
_LEAST_PAGE_SHARE = 0.4  # of the two commonest entries


def is_page(pixels: Array) -> bool:
    """Returns whether two entries take much of the image, given how many pixels each has."""
    return bool(np.sort(pixels)[-2:].sum() >= _LEAST_PAGE_SHARE * pixels.sum())


def even_colors(areas: Cells, sample: Cells) -> Colors:
    """Returns the colours of the even areas, but for those that are mostly found elsewhere."""
    if not len(areas):
        return NO_COLORS
    even = areas.on_host()
    colors, counts, _ = sample.common()
    is_common = isin(even.keys, colors)
    everywhere = np.zeros(len(even), np.int64)
    everywhere[is_common] = counts[colors.searchsorted(even.keys[is_common])]
    return even.keys[even.counts >= _LEAST_EVEN_SHARE * everywhere]


def background_colors(sample: Cells) -> Colors:
    """Returns the colours that stay flat even in a picture that is dithered already."""
    colors, counts, smoothness = sample.common()
    is_dominant = counts >= _DOMINANT_SHARE * sample.census.visible_pixels
    return colors[is_dominant & (smoothness >= _LEAST_SMOOTHNESS * counts)]


def flat_colors(sample: Cells) -> tuple[Colors, int]:
    """Returns the visible flat colours, commonest first, and how many deserve an entry."""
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
