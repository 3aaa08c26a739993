"""Finds the closest colour that a palette can mix, lightness first, on a grid over all colours.

Seen from afar, dither shows the mean of its entries in sRGB, so it can show any colour in their
convex hull. For each node of the grid this finds the point of the hull that is closest in Oklab, as
weights on up to four entries; of several such mixes, the one with the least grain. It is the
Gilbert-Johnson-Keerthi method, with Oklab linearised anew about each answer. No step uses BLAS,
whose rounding differs from one processor to the next.

With inks, or in linear light, a node's mix is found for another colour than its own, or by another
mean. Every node is then moved to the sRGB mean of its mix, and the dither itself stays as it is.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpumvq.backends.protocol.mapping import MIX_STEP, MixTable
from gpumvq.color import (
    LUMA,
    OPAQUE,
    Array,
    Colors,
    distinct,
    pack,
    smooth_oklab,
    smooth_oklab_of_light,
    srgb_to_linear,
    unpack,
)
from gpumvq.palette.tones import fitted_to_inks, no_lighter_than_paper

Seeing = Callable[[Array], Array]  # It converts from the space of mixing to weighted Oklab.

_LIGHTNESS = 3.0  # how much more an error of lightness counts than one of colour
# From sRGB's channels to about Oklab's axes, as they are at mid grey.
_FLAT = np.array([[0.25, 0.3, 0.11], [0.53, -0.41, 0.2], [0.08, 0.11, -0.31]]) * [_LIGHTNESS, 1, 1]
_ROUNDS = 3  # of linearising
_MOST_STEPS = 40  # in a round; each adds an entry, and ten are seldom needed
_GRAIN = 0.00004  # the weight of a mix's variance: enough to choose, too little to shift a mean
_LEAST_GAIN = 10 * _GRAIN  # so that rounding cannot keep a node going
_CHROMA_GRAIN = 1.5  # above 1, so that a grey is mixed of greys where there are any
_OUTSIDE = 0.6  # levels from the hull, beyond what `_GRAIN` accounts for
_MOST_DIP = 0.4 * _LIGHTNESS  # under half a level
MOST_BY_WEIGHT = 64  # entries; more lie closer than the nodes do, and their neighbours mix better
_SLACK, _THIN = 8, 0.98  # levels; but not with this share of nodes outside, as around a grey scale
_MOST_CORNERS = 256
_SUBSETS = np.array([s for s in itertools.product((0, 1), repeat=4) if sum(s) < 4], np.bool_)
# For each subset, the places of its members, filled up to three with the place 4.
_MEMBERS = np.array([[*np.flatnonzero(subset), 4, 4, 4][:3] for subset in _SUBSETS])


_SEEN_SCALE = np.array([255 * _LIGHTNESS, 255, 255])


@dataclass(frozen=True)
class _Mixes:
    """Holds each node's mix: its entries and their weights, and how far off it is."""

    places: Array
    weights: Array
    mixed: Array
    error: Array
    slopes: Array


def mixes_of(
    colors: Colors, inks: Colors | None, space: str, is_linear: bool = False
) -> MixTable | None:
    """Returns the table of mixes, or None if no entry is opaque. With inks, those are mixed."""
    is_opaque = colors >= OPAQUE
    if inks is not None:
        is_opaque &= inks >= OPAQUE
    if not is_opaque.any():
        return None
    if inks is None:
        return _table(np.sort(distinct(colors[is_opaque])).tobytes(), b"", space, is_linear)
    return _table(inks[is_opaque].tobytes(), colors[is_opaque].tobytes(), space, is_linear)


@functools.lru_cache(maxsize=16)
def _table(packed: bytes, claimed: bytes, space: str, is_linear: bool) -> MixTable:
    """Returns the table for these colours. If they are inks, `claimed` is the palette."""
    looks = np.frombuffer(packed, np.uint32)
    colors = looks[np.argsort((unpack(looks)[:, :3] * np.array(LUMA)).sum(axis=1), kind="stable")]
    entries = _corners(_levels(colors))
    side = 255 // MIX_STEP + 1
    nodes = np.indices((side,) * 3).reshape(3, -1)[::-1].T * float(MIX_STEP)
    if not (claimed or is_linear):
        mixes = _find_mixes(nodes, nodes, entries, space, _seen)
        return _with_shares(_moves_onto_hull(nodes, entries, mixes, len(colors)), colors, mixes)

    def to_mixing(levels: Array) -> Array:
        return 255 * srgb_to_linear(levels / 255) if is_linear else levels

    goals = to_mixing(nodes)
    if claimed:
        own, inks = _levels(np.frombuffer(claimed, np.uint32)), _levels(looks)
        goals = fitted_to_inks(goals, own, inks, to_mixing(inks))
        # A colour of the palette itself, as in a chart that is drawn for the panel, stays solid.
        for color, ink in zip(own, to_mixing(inks), strict=True):
            goals[(nodes == color).all(axis=1)] = ink
    seen = _seen_from_linear if is_linear else _seen
    mixes = _find_mixes(nodes, goals, to_mixing(entries), space, seen)
    means = _dot(entries[mixes.places].swapaxes(1, 2), mixes.weights[:, None])
    table = np.zeros((len(nodes), 8), np.int32)
    table[:, :3] = np.rint((means - nodes) * 16)
    table[:, 7] = -1  # Every colour lies beyond such a plane, and so is moved.
    return _with_shares(table, colors, mixes)


def _levels(colors: Colors) -> Array:
    return unpack(colors)[:, :3].astype(np.float64)


def _find_mixes(nodes: Array, goals: Array, entries: Array, space: str, see: Seeing) -> _Mixes:
    """Finds the mix that is closest to each node's goal."""
    places, weights = np.zeros((len(nodes), 4), np.intp), np.tile([1.0, 0, 0, 0], (len(nodes), 1))
    solve = functools.partial(_closest_mixes, entries, places, weights)
    # Oklab is too steep near black to set out from there, so a flat likeness of it comes first.
    slopes = np.tile(_FLAT if space == "oklab" else np.eye(3), (len(nodes), 1, 1))
    mixed = solve(goals, np.zeros_like(nodes), slopes)
    error = _dot(slopes.swapaxes(1, 2), (mixed - goals)[:, None])
    if space == "oklab":
        wanted = see(goals)
        lowered = no_lighter_than_paper(wanted / _SEEN_SCALE, see(entries) / _SEEN_SCALE)
        wanted[:, 0] -= (wanted[:, 0] / _SEEN_SCALE[0] - lowered[:, 0]) * _SEEN_SCALE[0]
        mixed = _or_closer_entry(mixed, entries, wanted, see)
        seen = see(mixed)
        for _ in range(_ROUNDS):
            slopes = _slopes(mixed, seen, see)
            ahead = solve(mixed, seen - wanted, slopes)
            # Oklab is curved, so a whole step may go too far.
            tries = [mixed + share * (ahead - mixed) for share in (1, 1 / 2, 1 / 6)]
            all_seen = np.stack([*map(see, tries), seen])
            best = _dot(all_seen - wanted, all_seen - wanted).argmin(axis=0), np.arange(len(nodes))
            mixed, seen = np.stack([*tries, mixed])[best], all_seen[best]
        _make_greys_rise(nodes, goals, mixed, seen, wanted, see)
        error, slopes = seen - wanted, _slopes(mixed, seen, see)
        solve(mixed, np.zeros_like(nodes), slopes)
    return _Mixes(places, weights, mixed, error, slopes)


def _moves_onto_hull(nodes: Array, entries: Array, mixes: _Mixes, colors: int) -> Array:
    """Returns the nodes of a `MixTable` that moves only the colours which cannot be mixed."""
    mixed, error, slopes = mixes.mixed, mixes.error, mixes.slopes
    # The direction in which the error grows fastest is normal to the hull.
    normals = -_dot(slopes, error[:, None])
    normals /= np.sqrt(_dot(normals, normals))[:, None] + 1e-12
    is_outside = _dot(nodes - mixed, nodes - mixed) > _OUTSIDE**2
    normals = np.rint(normals * 1024) * is_outside[:, None]
    bounds = _dot(entries, normals[:, None]).max(axis=1)
    # Far from the hull, the slope may not lead away from it. All around such a node is outside.
    is_astray = is_outside & (_dot(nodes, normals) <= bounds)
    normals[is_astray], bounds[is_astray] = 0, -1
    moves = np.rint((mixed - nodes) * 16) * is_outside[:, None]
    inner = pack(nodes.astype(np.uint8)).view(np.int32) * ~is_outside
    table = np.column_stack([moves, inner, normals, bounds]).astype(np.int32)
    if colors > MOST_BY_WEIGHT:
        # Among many entries, diffusion finds its way to a colour just outside better than the grid.
        table[:, 7] += _SLACK * 1024 * (~is_astray & (is_outside.mean() < _THIN))
    return table


def _with_shares(table: Array, colors: Colors, mixes: _Mixes) -> MixTable:
    if len(colors) > MOST_BY_WEIGHT:
        return MixTable(table, colors[:0], np.zeros((len(table), 0), np.int32))
    shares = np.zeros((len(table), len(colors)))
    np.add.at(shares, (np.arange(len(table))[:, None], mixes.places), mixes.weights)
    return MixTable(table, colors, np.rint(np.cumsum(shares, axis=1) * 4096).astype(np.int32))


def _closest_mixes(
    entries: Array, places: Array, weights: Array, about: Array, error: Array, slopes: Array
) -> Array:
    _Problem(entries, about, error, slopes).solve(places, weights)
    return _dot(entries[places].swapaxes(1, 2), weights[:, None])


def _or_closer_entry(mixed: Array, entries: Array, wanted: Array, see: Seeing) -> Array:
    """Replaces a mix with a single entry where that is closer, as it may be far outside."""
    choices, own = see(entries), see(mixed) - wanted
    costs = sum((choices[:, axis] - wanted[:, axis, None]) ** 2 for axis in range(3))
    is_closer = np.min(costs, axis=1) < _dot(own, own)
    return np.where(is_closer[:, None], entries[np.argmin(costs, axis=1)], mixed)


def _make_greys_rise(
    nodes: Array, goals: Array, mixed: Array, seen: Array, wanted: Array, see: Seeing
) -> None:
    """Keeps a grey ramp from dipping between nodes, where two hues mix darker than either.

    Where it would, a grey takes the closest of all the nodes' mixes that avoids the dip. The
    lightest grey that can be mixed stays as it is, or else white's mix does.
    """
    greys = np.flatnonzero(np.ptp(nodes, axis=1) == 0)
    misses = goals[greys] - mixed[greys]
    inside = np.flatnonzero(_dot(misses, misses) <= _OUTSIDE**2)
    anchor = inside[-1] if len(inside) else len(greys) - 1
    shares = np.linspace(0, 1, 9)[:, None, None]

    def dips(start: Array, ends: Array, direction: int) -> Array:
        way = (start + shares * (ends - start))[::direction]
        lightness = see(way.reshape(-1, 3))[:, 0].reshape(len(shares), -1)
        return (np.maximum.accumulate(lightness) - lightness).max(axis=0) > _MOST_DIP

    for direction in (1, -1):
        for settled, grey in itertools.pairwise(greys[anchor::direction]):
            if dips(mixed[settled], mixed[grey, None], direction)[0]:
                costs = _dot(seen - wanted[grey], seen - wanted[grey])
                best = np.where(dips(mixed[settled], mixed, direction), np.inf, costs).argmin()
                mixed[grey], seen[grey] = mixed[best], seen[best]


def _slopes(colors: Array, seen: Array, see: Seeing) -> Array:
    return np.stack([see(colors + step) - seen for step in np.eye(3)], axis=1)


def _seen(colors: Array) -> Array:
    return smooth_oklab(colors) * _SEEN_SCALE


def _seen_from_linear(light: Array) -> Array:
    return smooth_oklab_of_light(light / 255) * _SEEN_SCALE


def _dot(a: Array, b: Array) -> Array:
    """Takes dot products along a short last axis, more quickly than a product and a sum."""
    return functools.reduce(np.add, (a[..., i] * b[..., i] for i in range(a.shape[-1])))


def _corners(entries: Array) -> Array:
    """Reduces a large palette to the entries that reach furthest in some direction."""
    if len(entries) <= _MOST_CORNERS:
        return entries
    directions = np.indices((7, 7, 7)).reshape(3, -1).T - 3.0
    return entries[np.unique([_dot(entries, direction).argmax() for direction in directions])]


class _Problem:
    """Finds each node's weights, for the least squared error plus a little of their variance."""

    def __init__(self, entries: Array, about: Array, error: Array, slopes: Array) -> None:
        self._entries, self._about, self._error, self._slopes = entries, about, error, slopes

    def _offsets(self, colors: Array, nodes: Array) -> Array:
        """Returns the error of each node, were it to show each of its N×M×3 colours."""
        moves = (colors - self._about[nodes, None])[:, :, None]
        return self._error[nodes, None] + _dot(moves, self._slopes[nodes, None].swapaxes(2, 3))

    def _grain(self, colors: Array, nodes: Array) -> Array:
        moves = colors - self._about[nodes, None]
        grey = (moves[..., 0] + moves[..., 1] + moves[..., 2]) ** 2 / 3
        return _GRAIN * (grey + _CHROMA_GRAIN**2 * (_dot(moves, moves) - grey))

    def solve(self, places: Array, weights: Array) -> None:
        """Improves the mixes in place, an entry at a time."""
        nodes = np.arange(len(places))
        for _ in range(_MOST_STEPS):
            own = self._entries[places[nodes]]
            points, grains = self._offsets(own, nodes), self._grain(own, nodes)
            error = _dot(points.swapaxes(1, 2), weights[nodes, None])
            pull = _dot(self._slopes[nodes], error[:, None])
            gradient = 2 * _dot(self._entries, pull[:, None]) + self._grain(self._entries, nodes)
            entering = gradient.argmin(axis=1)
            held = np.take_along_axis(gradient, places[nodes], axis=1)
            gains = _dot(held, weights[nodes]) - gradient.min(axis=1) > _LEAST_GAIN
            nodes, entering = nodes[gains], entering[gains]
            if not len(nodes):
                return
            new = self._entries[entering, None]
            corners = np.concatenate([points[gains], self._offsets(new, nodes)], axis=1)
            members, shares = _best_face(
                corners, np.hstack([grains[gains], self._grain(new, nodes)])
            )
            all_places = np.column_stack([places[nodes], entering])
            places[nodes] = np.column_stack([np.take_along_axis(all_places, members, 1), entering])
            weights[nodes] = np.column_stack([shares, 1 - shares.sum(axis=1)])


def _best_face(corners: Array, grains: Array) -> tuple[Array, Array]:
    """Returns the other corners and the weights of the best face that has the fifth corner."""
    # Nodes go last, since NumPy is slow along a short axis.
    corners, grains = np.ascontiguousarray(corners.T), np.ascontiguousarray(grains.T)
    edges = corners - corners[:, 4:]
    gram = (edges[:, :, None] * edges[:, None]).sum(axis=0)
    slope = -(edges * corners[:, 4:]).sum(axis=0) - (grains - grains[4]) / 2
    one, two, three = _MEMBERS.T
    a, d, f = (gram[i, i] + (i == 4)[:, None] for i in (one, two, three))
    b, c, e = gram[one, two], gram[one, three], gram[two, three]
    u, v, w = slope[one], slope[two], slope[three]
    # Cramer's rule for the symmetric matrix with rows a b c, b d e and c e f.
    minors = (
        d * f - e * e,
        c * e - b * f,
        b * e - c * d,
        a * f - c * c,
        b * c - a * e,
        a * d - b * b,
    )
    determinant = a * minors[0] + b * minors[1] + c * minors[2]
    is_solid = determinant > 1e-9 * a * d * f
    rows = (0, 1, 2), (1, 3, 4), (2, 4, 5)
    shares = np.stack([minors[i] * u + minors[j] * v + minors[k] * w for i, j, k in rows])
    shares /= np.where(is_solid, determinant, 1)
    is_valid = is_solid & (shares.min(axis=0) >= 0) & (shares.sum(axis=0) <= 1)
    best = np.where(is_valid, shares[0] * u + shares[1] * v + shares[2] * w, -1).argmax(axis=0)
    return _MEMBERS[best], shares[:, best, np.arange(len(best))].T
