"""Counts pixels into cells and looks their cells up again, as kernels/common/pixel.h does."""

import numpy as np

from gpumvq.backends import tables
from gpumvq.backends.cells import Histogram, cell_keys, regions, run_starts
from gpumvq.backends.numpy.analysis import histogram_weights
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.mapping import Leaves
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import OPAQUE, Array, Colors, pack, unpack

CHUNK = 1 << 18  # pixels at a time: small enough for the cache, large enough to hide the calls
_BATCH = 1 << 21


def load_colors(pixels: Array) -> Colors:
    """Returns the packed colours of contiguous pixels, flat."""
    if pixels.shape[-1] == 4:
        return pack(pixels).ravel()
    flat = pixels.reshape(-1)
    colors = np.empty(len(flat) // 3, np.uint32)
    # Overlapping words read all but the last pixel in one pass.
    np.bitwise_or(np.ndarray(len(colors) - 1, "<u4", flat, strides=(3,)), OPAQUE, out=colors[:-1])
    colors[-1:] = pack(flat[None, -3:])
    return colors


def count_cells(tile: Tile, how: HistogramSettings) -> Histogram:
    total = Histogram(np.empty(0, np.uint32), np.empty((6, 0), np.int64))
    for _, part in tile.split(_BATCH << how.shift if how.rare is None else _BATCH * 4):
        positions, counts = _chosen_pixels(part, how)
        if len(positions):
            cells = _count(part, how, positions, counts)
            total = Histogram.merged([total, cells]) if len(total) else cells
    return total


def _chosen_pixels(tile: Tile, how: HistogramSettings) -> tuple[Array, Array]:
    """Returns the positions of the pixels to count, and how many each stands for."""
    if how.shift == 0:
        return np.arange(tile.size), np.ones(tile.size, np.int64)
    origin = tile.first_row * tile.shape[1]
    runs = np.arange(origin >> how.shift, ((origin + tile.size - 1) >> how.shift) + 1)
    sample = (runs << how.shift) + (_scramble(runs) & ((1 << how.shift) - 1)) - origin
    sample = sample[(sample >= 0) & (sample < tile.size)]
    if how.rare is None:
        return sample, np.full(len(sample), 1 << how.shift)
    flat = tile.pixels.reshape(tile.size, -1)
    sample = sample[how.rare.take(regions(load_colors(flat.take(sample, axis=0)))) == 0]
    step = 1 if tile.pixels.shape[2] == 4 or how.shift < 2 else 4
    rare = np.concatenate([_rare_on_diagonals(tile, how.rare, row, step) for row in range(step)])
    counts = np.repeat([1 << how.shift, step], [len(sample), len(rare)])
    return np.concatenate([sample, rare]), counts


def _rare_on_diagonals(tile: Tile, rare: Array, top: int, step: int) -> Array:
    """Returns where rare colours lie on the counted diagonals, from row `top` on."""
    left = -(tile.first_row + top) % step
    lattice = pack(tile.pixels[top::step, left::step])
    rows, columns = np.nonzero(rare.take(regions(lattice)))
    return (rows * step + top) * tile.shape[1] + columns * step + left


def _scramble(runs: Array) -> Array:
    value = runs.astype(np.uint32) * np.uint32(0x9E3779B1)
    value = (value ^ value >> 15) * np.uint32(0x85EBCA6B)
    return value ^ value >> 13


def _count(tile: Tile, how: HistogramSettings, positions: Array, counts: Array) -> Histogram:
    flat = tile.pixels.reshape(tile.size, -1)
    colors = load_colors(flat.take(positions, axis=0))
    weighs = how.weigh and tile.importance is not None
    weights = counts * histogram_weights(tile, positions) if weighs else counts
    # Sorting keys with their positions packed in is several times as quick as argsort.
    order = cell_keys(colors, how.bins).astype(np.uint64) << 32 | np.arange(len(colors), dtype="u8")
    order.sort()
    keys, order = (order >> 32).astype(np.uint32), (order & 0xFFFFFFFF).astype(np.intp)
    starts, counts, channels = run_starts(keys), counts[order], unpack(colors[order])
    values = [counts, weights[order], *(counts * channels[:, c] for c in range(4))]
    return Histogram(keys[starts], np.stack([np.add.reduceat(value, starts) for value in values]))


def assign_leaves(tile: Tile, leaves: Leaves) -> Array:
    cube, listed_keys, listed_labels = tables.leaf_tables(leaves)
    indices = np.empty(tile.shape, leaves.index_type)
    for rows, part in tile.split(CHUNK):
        keys = cell_keys(load_colors(part.pixels), leaves.bins)
        bins = unpack(keys)
        labels = cube[bins[:, 2], bins[:, 1], bins[:, 0]]
        listed = keys < OPAQUE
        labels[listed] = listed_labels[np.searchsorted(listed_keys, keys[listed])]
        indices[rows] = labels.reshape(part.shape)
    return indices
