"""Builds lookup tables on the host, and lays them out in words for the kernels."""

import functools
from typing import NamedTuple

import numpy as np

from gpumvq.backends.protocol.mapping import DIFFUSED, Leaves, MixTable, Target
from gpumvq.color import (
    NO_COLORS,
    OPAQUE,
    Array,
    Colors,
    Metric,
    NDArray,
    Points,
    distinct,
    srgb_to_linear,
    unpack,
)

Words = NDArray[np.int32]

_LEAST_MARGIN, _MOST_MARGIN = 8, 160  # levels; more lets an error run on far past an edge
_ZOOM, _ZOOMED_MARGIN = 2, 380  # see kernels/common/dither.h; the margin is all that it reaches
_MOST_SPARSE, _LEAST_GAP = 256, 8  # entries; and levels, which keep two apart when zoomed
# The cones and the toe of JPEG XL's opponent space.
_LINEAR_TO_XYB_CONES = np.array(
    [[0.3, 0.622, 0.078], [0.23, 0.692, 0.078], [0.2434, 0.2048, 0.5518]]
)
_XYB_TOE = 0.0038
# These bound the table of a set of colours. Past 12,000, it leaves out under 1 in 1,000.
_CACHED_BITS, _MOST_SLOT_BITS, _ATTEMPTS = 17, 24, 200
_FULL_CONE = (1 << 14) - 4  # with room for three roundings


def search_list(points: Points, flags: Array | None = None) -> Words:
    """Returns five rows: the points' four coordinates, sorted by the first, and their indices.

    `flags` flags the points to list; if it flags none, all are listed.
    """
    indices = points[:, 0].argsort()
    if flags is not None and flags.any():
        indices = indices[flags[indices]]
    words = np.empty((5, len(indices)), np.int32)
    words[:4], words[4] = points.take(indices, axis=0).T, indices
    return words


class ColorSet(NamedTuple):
    """Holds colours in a hash table with no probing, at `color * multiplier >> shift`."""

    slots: Colors
    multiplier: int
    shift: int

    @staticmethod
    def of(colors: Colors) -> "ColorSet":
        colors = distinct(colors[colors != 0]) if len(colors) else colors
        if not len(colors):
            return ColorSet(np.zeros(2, np.uint32), 1, 31)
        # With n² slots, more than half of all multipliers have no collision. A large set makes do
        # with fewer slots and more attempts.
        squared = (len(colors) ** 2).bit_length()
        bits = min(squared + 1 if squared < _CACHED_BITS else squared - 2, _MOST_SLOT_BITS)
        for attempt in range(_ATTEMPTS):
            multiplier = 0x9E3779B1 * (2 * attempt + 1) ** 7 % 2**32
            homes = colors * np.uint32(multiplier) >> np.uint32(32 - bits)
            homes, first = np.unique(homes, return_index=True)
            if len(homes) == len(colors) and homes.all():  # slot 0 is kept for transparent
                break
        slots = np.zeros(1 << bits, np.uint32)
        slots[homes] = colors[first]
        slots[0] = 0
        return ColorSet(slots, multiplier, 32 - bits)

    def hold(self, colors: Colors) -> Array:
        return self.slots[colors * np.uint32(self.multiplier) >> np.uint32(self.shift)] == colors


class TargetHeader(NamedTuple):
    """Names the first words of a target, as `TargetHeader` in kernels/common/target.h does."""

    size: int
    transparent: int
    strength: int
    margin: int
    set_shift: int
    set_multiplier: int
    opaque_size: int
    is_atkinson: int
    zoom: int
    is_coarse: int


class TargetTables:
    """Builds the fields of `Target` in kernels/common/target.h."""

    def __init__(self, target: Target, points: Points) -> None:
        """Takes the target's colours as points of its metric too, and may change those."""
        self.target = target
        colors = target.colors
        self.zoom = _ZOOM * bool(target.mixes and target.dither in DIFFUSED and _is_sparse(colors))
        if self.zoom:
            points[:, :3] >>= self.zoom
        least = colors.argmin()
        self.all = search_list(points)
        self.opaque = self.all if colors[least] >= OPAQUE else search_list(points, colors >= OPAQUE)
        self.transparent = -1 if colors[least] else int(least)
        self.pinned = ColorSet.of(NO_COLORS if target.pinned is None else target.pinned)
        visible = unpack(colors[colors != 0] if self.transparent >= 0 and colors.any() else colors)
        levels = visible.T.astype(np.int32, order="C")
        levels.sort()
        self.low, self.high = levels[:, 0].copy(), levels[:, -1]
        self.low[3] = 0 if self.transparent >= 0 else self.low[3]
        self.margin = _margin(levels, bool(self.zoom)) if target.dither in DIFFUSED else 0

    def words(self) -> Words:
        header = TargetHeader(
            size=len(self.target.colors),
            transparent=self.transparent,
            strength=self.target.strength,
            margin=self.margin,
            set_shift=self.pinned.shift,
            set_multiplier=self.pinned.multiplier,
            opaque_size=self.opaque.shape[1],
            is_atkinson=self.target.dither == "atkinson",
            zoom=self.zoom,
            is_coarse=self.target.is_coarse,
        )
        parts = [np.array(header), self.low, self.high, self.target.colors]
        parts += [self.all.ravel(), self.opaque.ravel(), self.pinned.slots]
        return np.concatenate(parts, dtype=np.int32, casting="unsafe")


def _is_sparse(colors: Colors) -> bool:
    distinct = unpack(np.array(list(set(colors.tolist())), np.uint32)).astype(np.int16)
    if len(distinct) > _MOST_SPARSE:
        return False
    gaps = abs(distinct[:, None] - distinct).max(axis=2)
    return bool(np.count_nonzero(gaps < _LEAST_GAP) == len(distinct))


def _margin(levels: Words, is_zoomed: bool) -> int:
    """Returns how far diffusion may overshoot the palette's box, to keep tone at its edges."""
    if is_zoomed:
        return _ZOOMED_MARGIN
    widest_gap = int((levels[:, 1:] - levels[:, :-1]).max(initial=0))
    return min(max(widest_gap * 5 // 8, _LEAST_MARGIN), _MOST_MARGIN)


@functools.cache
def metric_words(metric: Metric) -> Words:
    """Returns what `Metric` in kernels/common/metric.h reads."""
    header = [*metric.matrix.ravel(), *metric.grey, metric.alpha_weight, 0, 0, 0]
    cones = metric.cones.transpose(0, 2, 1)
    return np.concatenate([header, cones.ravel(), metric.curve.view(np.int32)], dtype=np.int32)


@functools.cache
def perception_words() -> NDArray[np.uint64]:
    """Returns what `PerceptualModel` in kernels/common/distortion.h reads."""
    linear = srgb_to_linear(np.arange(256) / 255)
    cones = np.zeros((3, 256, 4), np.uint16)  # by channel, value and cone
    cones[:, :, :3] = np.rint(_LINEAR_TO_XYB_CONES.T[:, None, :] * linear[:, None] * _FULL_CONE)
    light = np.arange(1 << 14) / _FULL_CONE
    curve = np.rint(np.cbrt((light + _XYB_TOE) / (1 + _XYB_TOE)) * _FULL_CONE)
    return np.concatenate([cones.ravel(), curve.astype(np.uint16)]).view(np.uint64)


@functools.lru_cache(maxsize=16)
def mix_words(mixes: MixTable) -> Words:
    """Returns what `MixTable` in kernels/common/mixes.h reads."""
    parts = [np.array([len(mixes.colors)]), mixes.nodes.ravel(), mixes.colors, mixes.shares.ravel()]
    return np.concatenate(parts, dtype=np.int32, casting="unsafe")


def leaf_tables(leaves: Leaves) -> tuple[Array, Colors, Array]:
    """Returns the cube, keys and labels of `Leaves` in kernels/common/target.h."""
    split = int(np.searchsorted(leaves.keys, OPAQUE))
    keys, side = leaves.keys[split:], leaves.bins
    cube = np.zeros((side,) * 3, np.uint16)
    cube.put(
        ((keys >> 16 & 255) * side + (keys >> 8 & 255)) * side + (keys & 255), leaves.labels[split:]
    )
    return cube, leaves.keys[: max(split, 1)], leaves.labels[: max(split, 1)]
