"""Finds badly served details and the entries to spare for them, as kernels/cpu/details.h does."""

import math

import numpy as np

from gpumvq.backends.cells import run_starts
from gpumvq.backends.protocol.details import DetailRules
from gpumvq.color import Array, Points


def worst_served(places: Points, shown: Points, pixels: Array, rules: DetailRules) -> Points:
    """Sorts the colours into boxes, and takes the box with the most pixels times error."""
    points = places.astype(np.int64)
    excess = _hue_errors(points, shown.astype(np.int64), rules.hue_weight) - rules.visible
    boxes = points // int(math.sqrt(rules.visible)) @ [1, 1 << 12, 1 << 24, 1 << 36]
    seen = np.flatnonzero(excess > 0)
    seen = seen[boxes[seen].argsort()]
    points, excess, pixels, boxes = points[seen], excess[seen], pixels[seen], boxes[seen]
    starts = run_starts(boxes)
    middles: list[Array] = []
    while len(middles) < rules.most and excess.any():
        worst = starts[np.add.reduceat(pixels * excess, starts).argmax()]
        is_member = (boxes == boxes[worst]) & (excess > 0)
        middle = pixels[is_member] @ points[is_member] // pixels[is_member].sum()
        excess[is_member] = 0
        beyond = np.einsum("ij,ij->i", points - middle, points - middle) - rules.visible
        if pixels[beyond < 0].sum() >= rules.least_pixels:
            middles.append(middle)
            excess = np.minimum(excess, np.maximum(beyond, 0))
    return np.array(middles, np.int32).reshape(-1, 4)


def _hue_errors(own: Array, shown: Array, hue_weight: int) -> Array:
    """Returns squared errors of colour, in which another hue counts more than a paler one."""

    def squared_chroma(points: Array) -> Array:
        return points[:, 1] ** 2 + points[:, 2] ** 2

    paler = np.sqrt(squared_chroma(own)) - np.sqrt(squared_chroma(shown))
    of_chroma = (paler * paler).astype(np.int64)
    return of_chroma + hue_weight * (squared_chroma(own - shown) - of_chroma)


def least_missed(
    centres: Points, weights: Array, movable: Array, details: Points, opaque_alpha: int
) -> Array:
    offsets = centres[:, None] - centres
    gaps = np.einsum("ijk,ijk->ij", offsets, offsets).astype(np.float64)
    np.fill_diagonal(gaps, np.inf)
    is_opaque = centres[:, 3] == opaque_alpha
    movable = movable.copy()
    taken = np.empty(len(details), np.int32)
    for number, detail in enumerate(details):
        spare = movable & ~is_opaque if np.count_nonzero(is_opaque) == 1 else movable
        entry = np.where(spare, (weights + 1) * gaps.min(axis=1), np.inf).argmin()
        taken[number] = entry
        movable[entry] = False
        is_opaque[entry] = detail[3] == opaque_alpha
        gaps[:, entry] = np.inf
    return taken
