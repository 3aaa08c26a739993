"""Divides a picture into the bands that the search by LZW takes at once."""

import itertools

import numpy as np

from gpumvq.color import Array

# A band begins with an empty dictionary. So many pixels fill that several times anyway.
_BAND_PIXELS = 44_000
_SAMPLED_COLUMNS = 8  # One in so many is looked at.
_LEAST_ROWS = 32  # A band also searches some rows above it, which must not be most of its work.


def bands_of(indices: Array, flat_share: float = 0, clear: int = -1) -> tuple[range, ...]:
    """Returns each band's rows. They follow the picture alone, and never the number of threads.

    Flat pixels and those of the `clear` index do not count. They lie in long phrases, which a new
    dictionary would have to learn again.
    """
    height, width = indices.shape
    sample = indices[:, ::_SAMPLED_COLUMNS]
    drawn = np.count_nonzero(sample != clear, axis=1) if clear >= 0 else [sample.shape[1]] * height
    totals = np.cumsum(drawn) * (width / sample.shape[1] * (1 - flat_share))
    count = min(round(totals[-1] / _BAND_PIXELS), height // _LEAST_ROWS)
    # An even number keeps two cores busy to the end.
    count = max(1, count - count % 2)
    cuts = np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)
    tops = sorted({0, *cuts.tolist(), height})
    return tuple(itertools.starmap(range, itertools.pairwise(tops)))
