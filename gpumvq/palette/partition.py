"""Offers the k-d tree for any histogram that a caller brings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumvq import backends
from gpumvq.color import Array
from gpumvq.errors import InputError, WrongTypeError
from gpumvq.options.rules import whole
from gpumvq.palette.tree import divide


@dataclass(frozen=True, eq=False)
class Partition:
    """Divides a histogram's bins among the leaves of a k-d tree."""

    labels: NDArray[np.int32]  # each bin's leaf, from 0, in the shape of the counts
    centroids: NDArray[np.float64]  # each leaf's mean, in bins: leaves × axes


def partition(counts: ArrayLike, k: int) -> Partition:
    """Divides an N-d histogram into `k` boxes, or as many as it has occupied bins."""
    k = whole("k", k, 1, 2**31 - 1)
    counts = np.asarray(counts)
    occupied, weights = _occupied_bins(counts)
    leaf_of_cell, cuts = divide(backends.cpu(1), occupied.astype(np.int32), weights, k)

    boxes = [[slice(0, side) for side in counts.shape]]
    for leaf, axis, last_kept in cuts:
        boxes.append(boxes[leaf].copy())
        boxes[-1][axis] = slice(last_kept + 1, boxes[leaf][axis].stop)
        boxes[leaf][axis] = slice(boxes[leaf][axis].start, last_kept + 1)
    labels = np.empty(counts.shape, np.int32)
    for leaf, box in enumerate(boxes):
        labels[tuple(box)] = leaf
    mass = counts[tuple(occupied.T)].astype(np.float64)
    sums = np.stack([np.bincount(leaf_of_cell, mass * bins) for bins in occupied.T], axis=1)
    return Partition(labels, sums / np.bincount(leaf_of_cell, mass)[:, None])


def _occupied_bins(counts: Array) -> tuple[Array, Array]:
    if counts.dtype.kind not in "buif":
        raise WrongTypeError(f"counts must be an array of numbers, not of dtype {counts.dtype}")
    if counts.ndim == 0:
        raise InputError("counts must have at least one axis")
    positions = np.flatnonzero(counts != 0)
    values = counts.ravel()[positions].astype(np.float64)
    if not len(values):
        raise InputError("counts is empty: it has no bin above zero")
    if not np.isfinite(values).all() or values.min() < 0:
        raise InputError("counts must not be negative, NaN or infinite")
    # Sums are exact integers. Other weights are scaled by a power of two, as far as int64 allows.
    room = 2.0**61 / sum(counts.shape)
    if values.sum() > room or (values != np.rint(values)).any():
        values = np.maximum(
            1, np.rint(np.ldexp(values, int(np.log2(room) - np.log2(values.sum())) - 1))
        )
    return np.column_stack(np.unravel_index(positions, counts.shape)), values.astype(np.int64)
