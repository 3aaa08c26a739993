"""Builds the masks of ordered dithering: Bayer's, and blue noise by Ulichney's void-and-cluster
method.
"""

import functools

import numpy as np

from gpumvq.color import NDArray

SIDE = 64
_SIGMA = 1.6
_TAKEN = 1 << 40  # added to the energy of a dot, so that one array answers both questions


def mask_for(dither: str) -> NDArray[np.uint8]:
    return bayer() if dither == "bayer" else blue_noise()


@functools.cache
def bayer() -> NDArray[np.uint8]:
    """Returns the 8×8 matrix, repeated."""
    ranks = np.zeros((1, 1), np.int64)
    for _ in range(3):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    return np.tile(4 * ranks + 2, (SIDE // 8, SIDE // 8)).astype(np.uint8)


@functools.cache
def blue_noise() -> NDArray[np.uint8]:
    """Returns a tile that holds each of 0..255 equally often, with like values spread far apart."""
    offsets = np.minimum(np.arange(SIDE), SIDE - np.arange(SIDE))
    squares = offsets[:, None] ** 2 + offsets**2
    # Integers, so that every machine breaks ties alike. The long tail spaces the sparsest dots.
    bump = np.rint(2.0**24 * np.exp(-squares / (2 * _SIGMA**2))).astype(np.int64)
    bump += 2**16 // (1 + squares)
    bump[0, 0] += _TAKEN
    bumps = np.tile(bump, (2, 2))

    def around(dot: int) -> NDArray[np.int64]:
        top, left = SIDE - dot // SIDE, SIDE - dot % SIDE
        return bumps[top : top + SIDE, left : left + SIDE]

    seeds = np.random.RandomState(1).permutation(SIDE * SIDE)[: SIDE * SIDE // 10].tolist()
    energy = np.sum([around(dot) for dot in seeds], axis=0)
    while True:
        tightest = int(energy.argmax())
        energy -= around(tightest)
        void = int(energy.argmin())
        energy += around(void)
        if void == tightest:
            break

    ranks = np.empty(SIDE * SIDE, np.int64)
    thinning = energy.copy()
    for rank in reversed(range(len(seeds))):
        tightest = int(thinning.argmax())
        thinning -= around(tightest)
        ranks[tightest] = rank
    for rank in range(len(seeds), SIDE * SIDE):
        void = int(energy.argmin())
        energy += around(void)
        ranks[void] = rank
    return (ranks * 256 // SIDE**2).astype(np.uint8).reshape(SIDE, SIDE)
