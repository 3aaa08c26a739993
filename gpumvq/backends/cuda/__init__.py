"""The CUDA back end consists of thin wrappers around the kernels in kernels/cuda/."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from gpumvq import lockstep
from gpumvq.backends import arrays, tables
from gpumvq.backends.arrays import BackendArray
from gpumvq.backends.cells import Cells, Histogram
from gpumvq.backends.cuda import transfer
from gpumvq.backends.cuda.cells import count_cells, rows_of
from gpumvq.backends.cuda.launching import launch, sharing_launches
from gpumvq.backends.cuda.mapping import Mapper, map_tiles, pixel_arguments
from gpumvq.backends.cuda.points import PointSet
from gpumvq.backends.cuda.runtime import resident, upload
from gpumvq.backends.protocol import Host
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.importance import BLOCK_SIDE, map_shape
from gpumvq.backends.protocol.mapping import Leaves, Target
from gpumvq.backends.protocol.resampling import Filter
from gpumvq.backends.protocol.search import Searcher
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array, Colors, Metric, NDArray
from gpumvq.errors import BackendError

T = TypeVar("T")

_MOST_IMAGES = 128  # So many fill the largest device.


def require_device() -> Any:
    """Returns CuPy, once it is known to have a GPU."""
    cupy = arrays.import_cupy()
    if not cupy.cuda.is_available():
        raise BackendError(
            f"CuPy finds no CUDA device ({_reason(cupy)}); it needs an NVIDIA GPU with a driver "
            "(check with nvidia-smi), and the extra that matches it, 'cuda12' or 'cuda13'"
        )
    return cupy


def _reason(cupy: Any) -> str:
    """Returns CUDA's own reason for having no device, which `is_available` swallows."""
    try:
        return f"CUDA counts {cupy.cuda.runtime.getDeviceCount()} devices"
    except Exception as error:
        return f"CUDA says: {str(error).partition(': ')[2] or error}"


class CudaBackend:
    name = "cuda"

    def __init__(self, host: Host, array: Any = None) -> None:
        """Works on the array's device, or else the current one."""
        self._cupy, self.host = require_device(), host
        self._device = (array.device if arrays.on_device(array) else self._cupy.cuda.Device()).id

    def active(self) -> AbstractContextManager[Any]:
        return arrays.using_device(self._device)

    def place(self) -> Any:
        return self._device, self._cupy.cuda.get_current_stream()

    def load(self, array: Any) -> Tile:
        return transfer.load(array)

    def batch_size(self, pixels: int) -> int:
        return min(_MOST_IMAGES, transfer.images_that_fit(pixels))

    def run_each(self, job: Callable[[Any, Any], T], batch: list[Any]) -> list[T]:
        if len(batch) == 1:
            return [job(self, batch[0])]
        with sharing_launches():
            return lockstep.run([functools.partial(job, self, array) for array in batch])

    def deliver(self, indices: BackendArray, source: Any) -> Any:
        return indices if arrays.on_device(source) else arrays.to_host(indices)

    def blend(self, tile: Tile, under: int, keeps_clear: bool) -> BackendArray:
        shown = self._cupy.empty((*tile.shape, 4 if keeps_clear else 3), np.uint8)
        launch("blend", tile.size, tile.pixels, tile.size, under, shown.shape[2], shown)
        return shown

    def resample(self, tile: Tile, how: Filter) -> BackendArray:
        _, width, channels = tile.pixels.shape
        result = self._cupy.empty(how.output_shape(channels), np.uint8)
        rows = self._cupy.empty((len(how.down), width * channels), np.int32)
        down = upload(how.down), how.down.shape[1] - 1
        across = upload(how.across), how.across.shape[1] - 1
        layout = width * channels, channels
        launch("filter_down", rows.size, resident(tile.pixels), *layout, *down, rows.size, rows)
        size = len(how.down) * len(how.across)
        output = len(how.across), size, result.shape[2], result
        launch("filter_across", size, rows, *layout, *across, *down, *output)
        return result

    def importance(self, tile: Tile, soft_step: int) -> BackendArray:
        if not arrays.on_device(tile.pixels):  # An area may cross from one part into the next.
            return self.host.importance(tile, soft_step)
        height, across = map_shape(tile)
        is_even = self._cupy.zeros((-(-height // BLOCK_SIDE), across), np.uint8)
        importance = self._cupy.empty((height, across), np.uint8)
        image = tile.pixels, *tile.pixels.shape
        launch("flag_even_anchors", tile.size // BLOCK_SIDE, *image, soft_step, is_even)
        launch("map_importance", is_even.size, *image, is_even, importance)
        return importance

    def histogram(self, tile: Tile, how: HistogramSettings) -> Cells:
        if how.rare is not None:
            how = HistogramSettings(how.bins, how.shift, resident(how.rare), how.weigh)
        if arrays.on_device(tile.pixels):
            return count_cells(tile, how)
        parts: list[Histogram] = []
        for _, part in transfer.device_tiles(tile):
            parts = [Histogram.merged([*parts, count_cells(part, how).on_host()])]
        return parts[0]

    def point_set(self, cells: Cells, metric: Metric, by_importance: bool) -> PointSet:
        return PointSet(rows_of(cells), metric, by_importance)

    def assign_leaves(self, tile: Tile, leaves: Leaves) -> BackendArray:
        cube, keys, labels = (upload(table) for table in tables.leaf_tables(leaves))
        lookup, wide = (cube, keys, labels, keys.size, leaves.bins), leaves.index_type is np.uint16

        def fill(part: Tile, indices: BackendArray) -> None:
            launch("assign_leaves", part.size // 4, *pixel_arguments(part), *lookup, indices, wide)

        return map_tiles(tile, leaves.index_type, fill)

    def mapper(self, target: Target) -> Mapper:
        return Mapper(target, self.host.project(target.colors, target.metric))

    def find_repeats(self, tile: Tile, pinned: Colors) -> tuple[int, Array]:
        return self.host.find_repeats(tile.moved(arrays.to_host), pinned)

    def can_deflate(self, tile: Tile, layout: SegmentLayout) -> bool:
        from gpumvq.backends.cuda.search import fits_a_block

        return arrays.on_device(tile.pixels) and fits_a_block(layout)

    def searcher(self, tile: Tile, pinned: Colors) -> Searcher:
        # It needs the extension, which all else here does without.
        from gpumvq.backends.cuda.search import DeviceSearcher

        return DeviceSearcher(tile, pinned)

    def new_frame_state(self, frame: Tile, index_type: type) -> FrameState:
        age, indices = (self._cupy.zeros(frame.shape, kind) for kind in (np.uint8, index_type))
        return FrameState(Tile(resident(frame.pixels).copy()), age, indices)

    def take_over(self, state: FrameState) -> FrameState:
        return FrameState(state.reference.moved(upload), upload(state.age), upload(state.indices))

    def compare(self, state: FrameState, frame: Tile, tolerance: int, flats: Colors) -> int:
        height, width, channels = frame.pixels.shape
        total, planes = (
            self._cupy.zeros(1, np.uint64),
            (resident(frame.pixels), state.reference.pixels, state.age),
        )
        launch(
            "compare_frame",
            frame.size // 16,
            *planes,
            channels,
            width,
            height,
            tolerance,
            upload(flats),
            total,
        )
        return int(total.get()[0])

    def used_entries(self, state: FrameState, min_age: int, entries: int) -> NDArray[np.bool_]:
        used = self._cupy.zeros(entries, np.uint32)
        launch("mark_used", state.age.size, *_shown(state), min_age, used)
        return used.get() != 0

    def expire(self, state: FrameState, stale: NDArray[np.bool_]) -> None:
        launch("expire", state.age.size, *_shown(state), upload(stale.view(np.uint8)))


def _shown(state: FrameState) -> tuple[Any, ...]:
    return state.indices, state.indices.dtype == np.uint16, state.age, state.age.size
