"""Holds what the two CPU back ends share, since both work on NumPy arrays."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpumvq import lockstep
from gpumvq.backends import arrays
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.search import Box, HostSearcher, LookAhead
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array, Colors, blended
from gpumvq.errors import BackendError
from gpumvq.machine import CorePinning, has_extension, why_no_extension
from gpumvq.progress import ignore_progress, run_in_parallel

T = TypeVar("T")

# The tables of a larger group would miss the cache, and each image may hold a copy of its pixels.
_GROUP_IMAGES, _MOST_BATCH_PIXELS = 8, 1 << 25


class HostBackend:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    @property
    def host(self) -> Any:
        return self

    def active(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def load(self, array: Any) -> Tile:
        return Tile(arrays.host_bytes(array))

    def batch_size(self, pixels: int) -> int:
        return _MOST_BATCH_PIXELS // pixels

    def run_each(self, job: Callable[[Any, Any], T], batch: list[Any]) -> list[T]:
        """Gives each core groups of its own, so that none waits for another's tree search."""
        # Another thread would copy an image from its device on a stream that is not the caller's.
        if len(batch) == 1 or arrays.on_device(batch[0]):
            return [job(self, array) for array in batch]
        at_once = min(self._threads, len(batch))
        each = type(self)(self._threads // at_once)
        jobs = [functools.partial(job, each, array) for array in batch]
        groups = at_once * -(-len(jobs) // (at_once * _GROUP_IMAGES))
        results: dict[int, T] = {}
        pinning = CorePinning(at_once if each._threads == 1 else 0)

        def run_group(first: int) -> Iterator[float]:
            numbers = range(first, len(jobs), groups)
            with pinning.pinned():
                results.update(zip(numbers, lockstep.run(jobs[first::groups]), strict=True))
            yield 1

        run_in_parallel(run_group, range(groups), at_once, ignore_progress)
        return [results[number] for number in range(len(jobs))]

    def take_over(self, state: FrameState) -> FrameState:
        return state

    def deliver(self, indices: Array, source: Any) -> Any:
        if not arrays.on_device(source):
            return indices
        # A device too full to hold even the indices leaves them on the host.
        with contextlib.suppress(MemoryError), arrays.using_device(source.device.id):
            return arrays.import_cupy().asarray(indices)
        return indices

    def blend(self, tile: Tile, under: int, keeps_clear: bool) -> Array:
        return blended(tile.pixels, under, keeps_clear)

    def new_frame_state(self, frame: Tile, index_type: type) -> FrameState:
        age = np.zeros(frame.shape, np.uint8)
        return FrameState(Tile(frame.pixels.copy()), age, np.zeros(frame.shape, index_type))

    def find_repeats(self, tile: Tile, pinned: Colors) -> tuple[int, Array]:
        from gpumvq.backends.native.search import find_repeats

        return find_repeats(tile, pinned)

    def score(self, source: Array, other: Array) -> float:
        if not has_extension():
            raise BackendError(f"a score is computed by native code: {why_no_extension()}")
        from gpumvq.backends.native.ssimulacra2 import ssimulacra2

        return ssimulacra2(source, other, self._threads)

    def can_deflate(self, tile: Tile, layout: SegmentLayout) -> bool:
        return True

    def searcher(self, tile: Tile, pinned: Colors) -> HostSearcher:
        # In NumPy it would take minutes, so both back ends use the extension's.
        from gpumvq.backends.native.search import NativeSearcher

        return NativeSearcher(tile, pinned, self._threads)

    def look_ahead(
        self, frames: list[Array], box: Box, settings: LookAhead, pinned: Colors
    ) -> tuple[Array, Array]:
        from gpumvq.backends.native.search import look_ahead

        return look_ahead(frames, box, settings, pinned, self._threads)
