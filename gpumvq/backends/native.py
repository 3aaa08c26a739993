"""The C++ back end: this file sizes the arrays that the kernels in kernels/cpu/ fill."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpumvq
from gpumvq.backends import tables
from gpumvq.backends.host import HostBackend
from gpumvq.backends.noise import blue_noise
from gpumvq.backends.protocol import Band, Cells, Counting, Film, Leaves, Target
from gpumvq.color import Array, Colors, Metric, Points
from gpumvq.errors import BackendError

_NONE = np.empty(0, np.uint8)


@functools.cache
def extension() -> Any:
    """The compiled module, or None."""
    try:
        import gpumvq._native as module
    except ImportError:
        return None
    return module


def why_missing() -> str:
    notes = [Path(folder, "native_skipped.txt") for folder in gpumvq.__path__]
    reason = next((note.read_text() for note in notes if note.exists()), "it was not built")
    return f"{reason}; install g++ or clang++ and Python's headers, then reinstall gpumvq"


class NativeBackend(HostBackend):
    name = "native"

    def __init__(self, threads: int) -> None:
        self._kernels = extension()
        if self._kernels is None:
            raise BackendError(f"the native back end is not available: {why_missing()}")
        self._threads = threads

    def histogram(self, band: Band, how: Counting) -> Cells:
        counts_plainly = not (how.shift or how.weigh) and band.pixels.shape[2] == 3
        if counts_plainly and 32 <= how.bins <= 128 and 8 * band.size >= how.bins**3:
            table = self._kernels.count_cube(band.pixels, how.bins, self._threads)
        else:
            rare = _NONE if how.rare is None else how.rare
            table = self._kernels.count_cells(
                band.pixels, band.first_row, how.bins, how.shift, rare, how.weigh, self._threads
            )
        cells = Cells(np.empty(len(table), np.uint32), np.empty((6, len(table)), np.int64))
        table.write_sorted(cells.keys, cells.fields)
        return cells

    def project(self, colors: Colors, metric: Metric) -> Points:
        points = np.empty((len(colors), 4), np.int32)
        self._kernels.to_points(tables.metric_words(metric), colors, points)
        return points

    def boxes(self, bins: NDArray[np.int32], weights: Array, nodes: NDArray[np.int32]) -> "Boxes":
        return Boxes(bins, weights, nodes.copy(), self._threads)

    def point_set(self, points: Points, weights: NDArray[np.int64]) -> "PointSet":
        return PointSet(self._kernels.Points(points, weights, self._threads), len(points))

    def assign_leaves(self, band: Band, leaves: Leaves) -> Array:
        indices = np.empty(band.shape, leaves.index_type)
        self._kernels.assign_leaves(
            band.pixels, *tables.leaf_tables(leaves), leaves.bins, indices, self._threads
        )
        return indices

    def mapper(self, target: Target) -> "Mapper":
        return Mapper(target, self._threads)

    def compare(self, film: Film, frame: Band, tolerance: int) -> int:
        return self._kernels.compare_frame(
            frame.pixels, film.anchor.pixels, film.age, tolerance, self._threads
        )

    def used_entries(self, film: Film, min_age: int, entries: int) -> NDArray[np.bool_]:
        used = np.zeros(entries, np.uint8)
        self._kernels.mark_used(film.indices, film.age, min_age, used)
        return used.view(np.bool_)

    def expire(self, film: Film, stale: NDArray[np.bool_]) -> None:
        self._kernels.expire(film.indices, film.age, stale.view(np.uint8))


class Boxes:
    def __init__(self, bins: Array, weights: Array, nodes: Array, threads: int) -> None:
        self._cells = np.ascontiguousarray(bins), np.ascontiguousarray(weights)
        self._nodes, self._threads = nodes, threads

    def split(self, cuts: NDArray[np.int32], offsets: NDArray[np.int64], size: int) -> Array:
        marginals = np.zeros(size, np.int64)
        extension().split_boxes(*self._cells, self._nodes, cuts, offsets, marginals, self._threads)
        return marginals

    def nodes(self) -> NDArray[np.int32]:
        return self._nodes


class PointSet:
    def __init__(self, points: Any, size: int) -> None:
        self._points, self._size = points, size

    def cluster_sums(self, search: NDArray[np.int32], entries: int) -> NDArray[np.int64]:
        sums = np.zeros((entries, 5), np.int64)
        self._points.cluster_sums(search, sums)
        return sums

    def nearest(self, search: NDArray[np.int32]) -> tuple[Array, Array]:
        indices, distances = np.empty((2, self._size), np.int32)
        self._points.nearest(search, indices, distances)
        return indices, distances


class Mapper:
    def __init__(self, target: Target, threads: int) -> None:
        self._target, self._threads = target, threads
        kind = extension().NarrowTable if target.index_type is np.uint8 else extension().WideTable
        self._table = kind(tables.metric_words(target.metric), tables.TargetTables(target).words())

    def map(self, band: Band, carry: NDArray[np.int32] | None = None) -> Array:
        indices = np.empty(band.shape, self._target.index_type)
        self._run(band, carry, _NONE, indices)
        return indices

    def paint(self, film: Film) -> None:
        self._run(film.anchor, None, film.age, film.indices)

    def _run(self, band: Band, carry: Array | None, age: Array, indices: Array) -> None:
        rest = age, indices, self._threads
        if self._target.dither == "diffusion":
            carry = np.zeros((band.shape[1], 4), np.int32) if carry is None else carry
            self._table.diffuse(band.pixels, carry, *rest)
        elif self._target.dither == "ordered":
            self._table.ordered(band.pixels, band.first_row, blue_noise(), *rest)
        else:
            self._table.nearest(band.pixels, *rest)
