"""Runs k-means and sums marginals on the device.

Only marginals, centres and their fit come to the host.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumvq.backends.arrays import BackendArray, import_cupy, on_device
from gpumvq.backends.cuda.copying import fetch, fetch_list, send
from gpumvq.backends.cuda.launching import Launch, launch, launch_each, launch_together, striding
from gpumvq.backends.cuda.runtime import MOST_SEARCHING, lasting, upload
from gpumvq.backends.points import (
    ENTRY_WORDS,
    OUTLIER_WORDS,
    REPORT_WORDS,
    STRETCH,
    Binning,
    Cuts,
    Fit,
    OutlierLimit,
    cell_weights,
)
from gpumvq.backends.tables import metric_words
from gpumvq.color import Array, Metric, NDArray, Points

_LIKELY_OUTLIERS = 1024


class Boxes:
    def __init__(self, bins: BackendArray, weights: BackendArray, nodes: BackendArray) -> None:
        self._cells = bins, weights, nodes, *bins.shape
        self._is_wide = True

    @staticmethod
    def split(
        all_boxes: Sequence["Boxes"], cuts: Sequence[Cuts], offsets: Array, size: int
    ) -> Array:
        is_wide = any(boxes._is_wide for boxes in all_boxes)
        marginals = import_cupy().zeros(size, np.uint64 if is_wide else np.uint32)
        uploaded = {key: upload(own) for key, own in {id(own): own for own in cuts}.items()}
        rest = upload(offsets), marginals, is_wide
        launch_together(
            [
                striding("split_boxes", boxes._cells[3], *boxes._cells, uploaded[id(own)], *rest)
                for boxes, own in zip(all_boxes, cuts, strict=True)
            ]
        )
        found = fetch(marginals).astype(np.int64)
        # Boxes only get lighter, so the next marginals mostly fit in half the bytes.
        is_wide = is_wide and int(found.sum()) // offsets.shape[1] >= 2**32
        for boxes in all_boxes:
            boxes._is_wide = is_wide
        return found


class PointSet:
    def __init__(self, rows: BackendArray, metric: Metric, by_importance: bool) -> None:
        self._cupy = cupy = import_cupy()
        self._rows, self._size, self._alpha_unit = rows, rows.shape[0], metric.alpha_weight
        self._points = cupy.empty((self._size, 4), np.int32)
        self._weights = cupy.empty(self._size, np.int64)
        self._colors = cupy.empty(self._size, np.uint32)
        self._matches = cupy.empty((self._size, 2), np.int32)
        tables = (
            lasting(metric_words, metric),
            lasting(cell_weights) if by_importance else None,
        )
        made = self._points, self._weights, self._colors
        launch("make_points", self._size, rows, self._size, *tables, *made)

    def _matching(self, centres: BackendArray) -> list[Launch]:
        """Returns the launches that find each point's centre, and the squared distance to it."""
        entries, opaque = centres.shape[0], 255 * self._alpha_unit
        lists = self._cupy.empty(1 + 10 * entries, np.int32)
        launches = [striding("list_centres", entries, centres, entries, opaque, lists)]
        step = MOST_SEARCHING // entries
        for start in range(0, self._size, step):
            points = self._points[start:] if start else self._points
            matches = self._matches[start:] if start else self._matches
            size = min(step, self._size - start)
            launches.append(
                striding("match_points", size, points, size, lists, entries, opaque, matches)
            )
        return launches

    def _match(self, centres: BackendArray) -> BackendArray:
        launch_each(self._matching(centres))
        return self._matches

    def boxes(self, how: Binning) -> Boxes:
        cupy, size = self._cupy, self._size
        matches = self._match(send(how.placed)) if len(how.placed) else None
        cells = cupy.empty((size, how.axes), np.int32), *(cupy.empty(size, t) for t in ("i8", "i4"))
        settings = matches, how.near, how.axes, how.shift, how.two_roots
        launch(
            "bin_points", size, self._points, self._weights, self._colors, size, *settings, *cells
        )
        return Boxes(*cells)

    def kmeans(self, centres: Points, movable: NDArray[np.bool_], steps: int) -> BackendArray:
        entries, size = len(centres), self._size
        moving = send(centres)
        free = send(movable.view(np.uint8))
        sums = self._cupy.zeros((entries, 5), np.int64)
        summed = self._points, self._weights, self._matches, size, sums
        summing = [*self._matching(moving), striding("cluster_sums", size, *summed)]
        moved = moving, free, sums, entries
        stretched, plain = (
            striding("move_centres", entries, *moved, stretch, self._alpha_unit)
            for stretch in (STRETCH, 10)
        )
        launch_each([*summing, stretched] * (steps - 1) + [*summing, plain])
        return moving

    def fit(self, centres: BackendArray, far: OutlierLimit) -> Fit:
        centres = centres if on_device(centres) else send(centres)
        size = self._size
        entries = centres.shape[0]
        fixed = REPORT_WORDS + ENTRY_WORDS * entries
        report = self._cupy.zeros(fixed + OUTLIER_WORDS * size, np.uint64)
        points: Any = self._rows, self._weights, self._colors, self._match(centres), size
        launch("measure_fit", max(size, entries), *points, centres, entries, report)
        launch("list_outliers", size, *points, entries, *far, report)
        likely = _LIKELY_OUTLIERS * (far != OutlierLimit())
        return Fit.from_report(fetch_list(report, fixed, OUTLIER_WORDS, likely), entries)
