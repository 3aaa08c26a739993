"""Pixels to palette indices: nearest, ordered and diffused, as in kernels/common/dither.h."""

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.noise import SIDE, blue_noise
from gpumvq.backends.numpy.histogram import CHUNK, load_colors
from gpumvq.backends.numpy.points import nearest_entries
from gpumvq.backends.protocol import Band, Film, Target, run_starts
from gpumvq.backends.tables import TargetTables
from gpumvq.color import OPAQUE, Array, Colors, unpack

_WAVE_PIXELS = 1 << 23  # taller bands have longer diagonals, and so fewer calls


class Mapper:
    def __init__(self, target: Target) -> None:
        self._target, self._tables = target, TargetTables(target)
        self._palette = unpack(target.colors).astype(np.int32)
        # Each opaque colour's index plus one, once it has been asked for.
        self._known = np.zeros(1 << 24, np.uint16 if len(target.colors) < 65536 else np.uint32)

    def map(self, band: Band, carry: NDArray[np.int32] | None = None) -> Array:
        indices = np.zeros(band.shape, self._target.index_type)
        self._run(band, carry, None, indices)
        return indices

    def paint(self, film: Film) -> None:
        self._run(film.anchor, None, film.age, film.indices)

    def _run(self, band: Band, carry: Array | None, age: Array | None, indices: Array) -> None:
        diffuses = self._target.dither == "diffusion"
        carry = np.zeros((band.shape[1], 4), np.int32) if carry is None else carry
        for rows, part in band.split(_WAVE_PIXELS if diffuses else CHUNK):
            colors = load_colors(part.pixels)
            held = None if age is None else age[rows] > 0
            if diffuses:
                fresh = self._diffuse(colors, part.shape, carry, held)
            elif self._target.dither == "ordered":
                fresh = self._ordered(colors, part)
            else:
                fresh = self._nearest(colors)
            where = True if held is None else ~held
            np.copyto(indices[rows], fresh.reshape(part.shape), "unsafe", where)

    def _nearest(self, colors: Colors) -> Array:
        if colors.min(initial=OPAQUE) >= OPAQUE:
            return self._nearest_opaque(colors)
        opaque = colors >= OPAQUE
        indices = np.empty(len(colors), np.int32)
        indices[opaque] = self._nearest_opaque(colors[opaque])
        others, inverse = np.unique(colors[~opaque], return_inverse=True)
        found = nearest_entries(self._target.metric.project(others), self._tables.all)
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
            self._known[new] = nearest_entries(points, self._tables.opaque) + 1
            known[missing] = self._known.take(slots[missing])
        return known - 1

    def _ordered(self, colors: Colors, band: Band) -> Array:
        first = self._nearest(colors)
        source, base = unpack(colors).astype(np.int32), self._palette.take(first, axis=0)
        miss, second = source - base, first.copy()
        alone = np.flatnonzero(~self._tables.solids.hold(colors))
        for reach in (2, 8, 32):
            probes = _with_opacity_of(colors[alone], source[alone] + miss[alone] * reach)
            second[alone] = self._nearest(probes)
            alone = alone[second[alone] == first[alone]]
        span = self._palette.take(second, axis=0) - base
        rows, columns = np.arange(band.shape[0]) + band.first_row, np.arange(band.shape[1])
        swing = 2 * blue_noise()[rows % SIDE][:, columns % SIDE].ravel().astype(np.int64) - 255
        threshold = 65536 + self._target.strength * np.where(second > first, swing, -swing)
        along = np.einsum("ij,ij->i", miss, span).astype(np.int64)
        takes_second = along * 131072 > threshold * np.einsum("ij,ij->i", span, span)
        return np.where(takes_second, second, first)

    def _diffuse(
        self, colors: Colors, shape: tuple[int, int], carry: Array, held: Array | None
    ) -> Array:
        """Floyd-Steinberg, a diagonal at a time: at each step, row y is at column step - 2y."""
        height, width = shape
        indices = np.zeros(height * width, self._target.index_type)
        last, before_last = np.zeros((2, height, 4), np.int32)
        below = np.zeros((height + 1, 4), np.int32)  # row y reads below[y] and writes below[y + 1]
        for step in range(width + 2 * height - 1):
            # A row takes one step past its end, to hand down the error of its last pixel.
            top, bottom = max(0, (step - width + 1) // 2), min(height, step // 2 + 1)
            start = top + (step - 2 * top == width)
            error = np.zeros((bottom - top, 4), np.int32)
            if start < bottom:
                below[0] = carry[min(step, width - 1)]
                at = np.arange(start, bottom) * (width - 2) + step
                incoming = (last[start:bottom] * 7 + below[start:bottom] + 8) >> 4
                indices[at], error[start - top :] = self._diffuse_pixels(colors[at], incoming)
                if held is not None:
                    error[start - top :][held.ravel()[at]] = 0
            below[top + 1 : bottom + 1] = before_last[top:bottom] + last[top:bottom] * 5 + error * 3
            before_last[top:bottom], last[top:bottom] = last[top:bottom], error
            if step > 2 * (height - 1):
                carry[step - 2 * height + 1] = below[height]
        return indices

    def _diffuse_pixels(self, colors: Colors, incoming: Array) -> tuple[Array, Array]:
        tables, strength = self._tables, self._target.strength
        wanted = np.minimum(np.maximum(unpack(colors), tables.low), tables.high) * 8 + incoming
        np.maximum(wanted, (tables.low - tables.margin) * 8, out=wanted)
        np.minimum(wanted, (tables.high + tables.margin) * 8, out=wanted)
        solid = tables.solids.hold(colors)
        indices = self._nearest(
            np.where(solid, colors, _with_opacity_of(colors, (wanted + 4) >> 3))
        )
        chosen = self._palette.take(indices, axis=0)
        share = np.array([strength, strength, strength, 0], np.int32)
        if colors.min() < OPAQUE:
            cover = np.minimum(unpack(colors)[:, 3], chosen[:, 3])[:, None]
            partial = np.where([True, True, True, False], share * cover >> 8, strength)
            share = np.where((colors >= OPAQUE)[:, None], share, partial)
        error = ((wanted - chosen * 8) * share + 128) >> 8
        error[solid] = 0
        return indices, error


def _with_opacity_of(sources: Colors, channels: Array) -> Colors:
    levels = np.minimum(np.maximum(channels, 0), 255).astype(np.uint8)
    levels[:, 3] = np.where(sources >= OPAQUE, 255, np.minimum(np.maximum(levels[:, 3], 1), 254))
    return levels.view("<u4")[:, 0]
