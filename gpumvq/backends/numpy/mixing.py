"""Moves pixels to the colours that the palette can mix, as kernels/common/mixes.h does."""

import numpy as np

from gpumvq.backends.protocol.mapping import MIX_STEP, MixTable
from gpumvq.color import OPAQUE, Array, Colors, unpack

_SIDE = 255 // MIX_STEP + 1


def mixed(colors: Colors, mixes: MixTable, noise: Array | None, strength: int) -> Colors:
    levels = unpack(colors).T[:3].astype(np.int32, order="C")
    nodes, weights = _tetrahedra(levels)
    found = _closest(colors, levels, mixes, nodes, weights)
    if noise is None or not len(mixes.colors):
        return found
    threshold = ((65536 + strength * (2 * noise - 255)) >> 5) * MIX_STEP
    passed = sum(
        (shares.take(nodes) * weights).sum(axis=0) <= threshold for shares in mixes.shares.T[:-1]
    )
    return np.where(colors >= OPAQUE, mixes.colors.take(passed), found)


def _tetrahedra(levels: Array) -> tuple[Array, Array]:
    """Returns the four grid nodes around each colour, and their weights."""
    cells, strides = (
        np.minimum(levels // MIX_STEP, _SIDE - 2),
        _SIDE ** np.arange(3, dtype=np.int32)[:, None],
    )
    keys = (levels - cells * MIX_STEP) << 16 | strides
    most, least = keys.max(axis=0), keys.min(axis=0)
    keys = np.stack([most, keys.sum(axis=0, dtype=np.int32) - most - least, least])
    nodes = np.cumsum([(cells * strides).sum(axis=0), *(keys & 0xFFFF)], axis=0)
    return nodes, -np.diff(keys >> 16, axis=0, prepend=MIX_STEP, append=0)


def _closest(
    colors: Colors, levels: Array, mixes: MixTable, nodes: Array, weights: Array
) -> Colors:
    fields, whole = mixes.nodes.T, 16 * MIX_STEP

    def heights(planes: Array, of: Array) -> Array:
        return sum(fields[4 + c].take(planes) * of[c] for c in range(3)) - fields[7].take(planes)

    beyond = heights(nodes, levels)
    highest, plane = beyond.max(axis=0), np.choose(beyond.argmax(axis=0), nodes)
    inner = fields[3].take(nodes)
    depths = -heights(plane, np.stack([inner >> 8 * c & 255 for c in range(3)]))
    depth = (weights * np.maximum(depths, 0) * (inner != 0)).sum(axis=0)
    share = 256 - 256 * depth // np.maximum(depth + MIX_STEP * highest, 1)
    moved = colors & OPAQUE
    for c in range(3):
        move = (fields[c].take(nodes) * weights).sum(axis=0) * share >> 8
        level = np.clip(levels[c] * whole + move + whole // 2, 0, 255 * whole)
        moved |= (level // whole).astype(np.uint32) << 8 * c
    return np.where(highest > 0, moved, colors)
