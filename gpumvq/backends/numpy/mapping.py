"""Maps pixels to palette indices: nearest, ordered and diffused, as in kernels/common/dither.h."""

import numpy as np

from gpumvq import cancellation
from gpumvq.backends.cells import run_starts
from gpumvq.backends.noise import SIDE, mask_for
from gpumvq.backends.numpy.analysis import is_locked
from gpumvq.backends.numpy.histogram import CHUNK, load_colors
from gpumvq.backends.numpy.mixing import mixed
from gpumvq.backends.numpy.nearest import NearestEntries
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.importance import BLOCK_SIDE
from gpumvq.backends.protocol.mapping import DIFFUSED, MASKED, Target
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.tables import TargetTables
from gpumvq.color import OPAQUE, Array, Colors, NDArray, unpack

_WAVE_PIXELS = 1 << 24  # taller tiles have longer diagonals, and so fewer calls


class Mapper:
    def __init__(self, target: Target) -> None:
        self._target, self._tables = (
            target,
            TargetTables(target, target.metric.project(target.colors)),
        )
        self._spread = _Atkinson() if target.dither == "atkinson" else _FloydSteinberg()
        self._level_mask = ~np.uint32(0x010101 * target.is_coarse)
        self._palette = _planes(target.colors)
        self._all, self._opaque = (
            NearestEntries(self._tables.all),
            NearestEntries(self._tables.opaque),
        )
        low, high = self._box = self._tables.low[:, None], self._tables.high[:, None]
        self._wanted_range = (low - self._tables.margin) * 8, (high + self._tables.margin) * 8
        # Each opaque colour's index plus one, once it has been asked for.
        self._known = np.zeros(1 << 24, np.uint16 if len(target.colors) < 65536 else np.uint32)

    def map(self, tile: Tile, carry: NDArray[np.int32] | None = None) -> Array:
        indices = np.zeros(tile.shape, self._target.index_type)
        self._run(tile, carry, None, indices)
        return indices

    def paint(self, state: FrameState) -> None:
        rows, columns = (np.flatnonzero(state.age.min(axis=axis) == 0) for axis in (1, 0))
        if not len(rows):
            return
        # Unchanged pixels pass on no error, so only the box around the others matters. Its left
        # edge keeps in step with the noise mask.
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] // SIDE * SIDE : columns[-1] + 1]
        importance = state.reference.importance
        if importance is not None:
            importance = importance[box[0], box[1].start // BLOCK_SIDE :]
        tile = Tile(np.ascontiguousarray(state.reference.pixels[box]), int(rows[0]), importance)
        self._run(tile, None, state.age[box], state.indices[box])

    def _run(self, tile: Tile, carry: Array | None, age: Array | None, indices: Array) -> None:
        diffuses = self._target.dither in DIFFUSED
        carry = np.zeros((tile.shape[1], 4), np.int32) if carry is None else carry
        for rows, part in tile.split(_WAVE_PIXELS if diffuses else CHUNK):
            noise = self._noise(part) if self._target.dither in MASKED else None
            colors = self._mixed(load_colors(part.pixels), part, noise)
            unchanged = None if age is None else age[rows] > 0
            if diffuses:
                fresh = self._diffuse(colors, part, carry, unchanged)
            elif noise is not None:
                fresh = self._ordered(colors, self._is_locked(colors, part), noise)
            elif self._target.is_coarse:
                fresh = self._nearest(self._asked(colors, self._is_locked(colors, part)))
            else:
                fresh = self._nearest(colors)
            where = True if unchanged is None else ~unchanged
            np.copyto(indices[rows], fresh.reshape(part.shape), "unsafe", where)

    def _noise(self, tile: Tile) -> Array:
        rows, columns = np.arange(tile.shape[0]) + tile.first_row, np.arange(tile.shape[1])
        return (
            mask_for(self._target.dither)[rows % SIDE][:, columns % SIDE].ravel().astype(np.int64)
        )

    def _is_locked(self, colors: Colors, tile: Tile) -> Array:
        return is_locked(tile) | self._tables.pinned.hold(colors)

    def _asked(self, colors: Colors, locked: Array) -> Colors:
        return np.where(locked, colors, colors & self._level_mask)

    def _mixed(self, colors: Colors, tile: Tile, noise: Array | None) -> Colors:
        target = self._target
        if target.mixes:
            locked = self._is_locked(colors, tile)
            for part in (slice(at, at + CHUNK) for at in range(0, len(colors), CHUNK)):
                moved = mixed(
                    colors[part],
                    target.mixes,
                    None if noise is None else noise[part],
                    target.strength,
                )
                np.copyto(colors[part], moved, where=~locked[part])
        return colors

    def _nearest(self, colors: Colors) -> Array:
        if colors.min(initial=OPAQUE) >= OPAQUE:
            return self._nearest_opaque(colors)
        opaque = colors >= OPAQUE
        indices = np.empty(len(colors), np.int32)
        indices[opaque] = self._nearest_opaque(colors[opaque])
        others, inverse = np.unique(colors[~opaque], return_inverse=True)
        found = self._all.nearest(self._target.metric.project(others))
        if self._tables.transparent >= 0:
            found[others == 0] = self._tables.transparent
        indices[~opaque] = found[inverse]
        return indices

    def _nearest_opaque(self, colors: Colors) -> Array:
        slots = colors & 0xFFFFFF
        known = self._known.take(slots)
        missing = np.flatnonzero(known == 0)
        if len(missing):
            new = np.sort(slots[missing])
            new = new[run_starts(new)]
            points = self._target.metric.project(new | OPAQUE)
            self._known[new] = self._opaque.nearest(points) + 1
            known[missing] = self._known.take(slots[missing])
        return known - 1

    def _ordered(self, colors: Colors, locked: Array, noise: Array) -> Array:
        asked = self._asked(colors, locked)
        first = self._nearest(asked)
        source, base = _planes(colors), self._palette.take(first, axis=1)
        miss, second = source - base, first.copy()
        alone = np.flatnonzero(~locked)
        way = _planes(asked) - base
        shift = np.frexp(abs(way).max(axis=0) >> 2)[1]
        way = np.sign(way) * (abs(way) >> shift << shift)
        for reach in (3, 6, 12, 24):
            beyond = base.take(alone, axis=1) + way.take(alone, axis=1) * reach
            wanted = _with_opacity_of(colors[alone], beyond)
            second[alone] = found = self._nearest(wanted & self._level_mask)
            alone = alone[found == first[alone]]
        span = self._palette.take(second, axis=1) - base
        swing = 2 * noise - 255
        threshold = 65536 + self._target.strength * np.where(second > first, swing, -swing)
        along = np.einsum("ij,ij->j", miss, span).astype(np.int64)
        takes_second = along * 131072 > threshold * np.einsum("ij,ij->j", span, span)
        return np.where(takes_second, second, first)

    def _diffuse(self, colors: Colors, tile: Tile, carry: Array, unchanged: Array | None) -> Array:
        """Diffuses a diagonal at a time: at each step, row y is at column step - 2y."""
        height, width = tile.shape
        locked = self._is_locked(colors, tile)
        indices = np.zeros(height * width, self._target.index_type)
        last, before_last = np.zeros((2, 4, height), np.int32)
        below = np.zeros((4, height + 1), np.int32)  # row y reads column y and writes y + 1
        origins = np.arange(height) * (width - 2)
        for step in range(width + 2 * height - 1):
            cancellation.check()
            # A row takes one step past its end, to hand down the error of its last pixel.
            top, bottom = max(0, (step - width + 1) // 2), min(height, step // 2 + 1)
            start, rows = top + (step - 2 * top == width), slice(top, bottom)
            error = np.zeros((4, bottom - top), np.int32)
            if start < bottom:
                below[:, 0] = carry[min(step, width - 1)]
                at = origins[start:bottom] + step
                words = (errors[:, start:bottom] for errors in (before_last, last, below))
                indices[at], passed = self._diffuse_pixels(colors.take(at), locked.take(at), *words)
                error[:, start - top :] = (
                    passed if unchanged is None else passed * ~unchanged.take(at)
                )
            below[:, top + 1 : bottom + 1] = self._spread.handed_down(
                before_last[:, rows], last[:, rows], error
            )
            before_last[:, rows], last[:, rows] = last[:, rows], error
            if step > 2 * (height - 1):
                carry[step - 2 * height + 1] = below[:, height]
        return indices

    def _diffuse_pixels(
        self, colors: Colors, plain: Array, before_last: Array, last: Array, above: Array
    ) -> tuple[Array, Array]:
        incoming = self._spread.inherited(before_last, last, above)
        source, strength = _planes(colors), self._target.strength
        wanted = _clamped(_clamped(source, *self._box) * 8 + incoming, *self._wanted_range)
        levels, zoom = (wanted + 4) >> 3, self._tables.zoom
        if self._target.is_coarse:
            levels[:3] = np.minimum((wanted[:3] + 8) >> 3, 255) & ~1
        levels = np.where(plain, source, levels)
        levels[:3] = (levels[:3] >> zoom) + 128 - (128 >> zoom)
        asked = _with_opacity_of(colors, levels) * (colors != 0)
        indices = self._nearest(asked)
        chosen = self._palette.take(indices, axis=1)
        share = np.array([[strength], [strength], [strength], [0]], np.int32)
        if colors.min() < OPAQUE:
            partial = share * np.minimum(source[3], chosen[3]) >> 8
            partial[3] = strength
            share = np.where(colors >= OPAQUE, share, partial)
        return indices, self._spread.kept(
            ((wanted - chosen * 8) * share + 128) >> 8, above
        ) * ~plain


class _FloydSteinberg:
    def inherited(self, before_last: Array, last: Array, above: Array) -> Array:
        return (last * 7 + above + 8) >> 4

    def kept(self, error: Array, above: Array) -> Array:
        return error

    def handed_down(self, before_last: Array, last: Array, now: Array) -> Array:
        return before_last + last * 5 + now * 3


class _Atkinson:
    def inherited(self, before_last: Array, last: Array, above: Array) -> Array:
        return (_lower(before_last + last + above) * 10923 + 32768) >> 16

    def kept(self, error: Array, above: Array) -> Array:
        return error + above - _lower(above)

    def handed_down(self, before_last: Array, last: Array, now: Array) -> Array:
        return (
            _lower(before_last + last + now) + ((last - _lower(last)) >> 16) + (_lower(last) << 16)
        )


def _lower(words: Array) -> Array:
    return words.astype(np.int16).astype(np.int32)


def _planes(colors: Colors) -> Array:
    """Returns the channels as a 4×N array.

    NumPy is several times slower on N×4, whose inner loops are of 4.
    """
    return unpack(colors).T.astype(np.int32, order="C")


def _clamped(values: Array, low: Array | int, high: Array | int) -> Array:
    return np.minimum(np.maximum(values, low), high)  # np.clip costs more a call


def _with_opacity_of(sources: Colors, planes: Array) -> Colors:
    red, green, blue = _clamped(planes[:3], 0, 255)
    alpha = np.where(sources >= OPAQUE, 255, _clamped(planes[3], 1, 254))
    return (red | green << 8 | blue << 16 | alpha << 24).view(np.uint32)
