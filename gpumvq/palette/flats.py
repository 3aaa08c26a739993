"""Flat colours: a page, a panel, a logo. They are kept exact and free of dither."""

import itertools

import numpy as np

from gpumvq.backends.protocol import Histogram
from gpumvq.color import Array, Colors, pack, unpack

_DOMINANT_SHARE = 0.05  # flat whatever lies around it
_LOCKED_SHARE = 0.003  # about an entry's fair share of 256, so it may have one
_LEAST_SHARE = 0.0005  # a button in a screenshot
_LEAST_PIXELS = 8  # fewer may be alike by chance
_LEAST_SMOOTHNESS = 44  # of 64: most of its pixels lie between two of their own colour
_CANDIDATES = 64  # keeps the set of undithered colours in the cache
_NEARBY = np.array(
    [(*rgb, 0) for rgb in itertools.product(range(-2, 3), repeat=3)]
    + [(0, 0, 0, alpha) for alpha in (-2, -1, 1, 2)],
    np.int16,
)


def flat_colors(sample: Histogram) -> tuple[Colors, int]:
    """The visible flat colours, commonest first, and how many of them deserve a palette entry."""
    counts = np.where(sample.keys == 0, 0, sample.counts)
    visible = max(1, int(counts.sum()))
    common = np.flatnonzero(counts >= max(_LEAST_PIXELS, _LEAST_SHARE * visible))
    dominant = counts[common] >= _DOMINANT_SHARE * visible
    common = common[dominant | (sample.smoothness[common] >= _LEAST_SMOOTHNESS * counts[common])]
    common = common[np.argsort(-counts[common], kind="stable")[:_CANDIDATES]]
    # A step of a smooth gradient is as common as its neighbours, and must be dithered.
    stands_out = 3 * counts[common] > 2 * _nearby_counts(sample, sample.keys[common])
    flats = common[stands_out | (counts[common] >= _DOMINANT_SHARE * visible)]
    return sample.keys[flats], int(np.count_nonzero(counts[flats] >= _LOCKED_SHARE * visible))


def _nearby_counts(sample: Histogram, colors: Colors) -> Array:
    nearby = unpack(colors)[:, None] + _NEARBY
    exists = ((nearby >= 0) & (nearby <= 255)).all(axis=2)
    keys = pack(nearby.astype(np.uint8))
    found = np.minimum(np.searchsorted(sample.keys, keys), len(sample) - 1)
    return (sample.counts[found] * (exists & (sample.keys[found] == keys))).sum(axis=1)
