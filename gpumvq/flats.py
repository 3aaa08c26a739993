"""Flat colours: a page, a panel, a logo. They are kept exact and free of dither."""

import itertools

import numpy as np

from gpumvq.backends.protocol import Cells
from gpumvq.color import Array, Colors, pack, unpack

_DOMINANT_SHARE = 0.05  # flat whatever lies around it
_LOCKED_SHARE = 0.003
_LEAST_SHARE = 0.0005
_LEAST_SMOOTHNESS = 44  # of 64
_CANDIDATES = 64
_NEARBY = np.array(
    [(*rgb, 0) for rgb in itertools.product(range(-2, 3), repeat=3)]
    + [(0, 0, 0, alpha) for alpha in (-2, -1, 1, 2)],
    np.int16,
)


def flat_colors(probe: Cells) -> tuple[Colors, int]:
    """The visible flat colours, commonest first, and how many of them deserve a palette entry."""
    counts = np.where(probe.keys == 0, 0, probe.counts)
    visible = max(1, int(counts.sum()))
    common = np.flatnonzero(counts >= max(8, _LEAST_SHARE * visible))
    dominant = counts[common] >= _DOMINANT_SHARE * visible
    common = common[dominant | (probe.smoothness[common] >= _LEAST_SMOOTHNESS * counts[common])]
    common = common[np.argsort(-counts[common], kind="stable")[:_CANDIDATES]]
    # A step of a smooth gradient is as common as its neighbours, and must be dithered.
    stands_out = 3 * counts[common] > 2 * _nearby_counts(probe, probe.keys[common])
    flats = common[stands_out | (counts[common] >= _DOMINANT_SHARE * visible)]
    return probe.keys[flats], int(np.count_nonzero(counts[flats] >= _LOCKED_SHARE * visible))


def _nearby_counts(probe: Cells, colors: Colors) -> Array:
    nearby = unpack(colors)[:, None] + _NEARBY
    exists = ((nearby >= 0) & (nearby <= 255)).all(axis=2)
    keys = pack(nearby.astype(np.uint8))
    found = np.minimum(np.searchsorted(probe.keys, keys), len(probe) - 1)
    return (probe.counts[found] * (exists & (probe.keys[found] == keys))).sum(axis=1)
