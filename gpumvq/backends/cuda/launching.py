"""Launches kernels and fetches their results, on the caller's current stream.

The images of a batch share both. Their launches are held back until one of them needs a result.
Then those of one kernel become a single launch, and all the results come in a single wait.
"""

import collections
import contextlib
import contextvars
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumvq import lockstep
from gpumvq.backends.arrays import BackendArray, import_cupy
from gpumvq.backends.cuda import runtime
from gpumvq.color import Array

_FILLING_IMAGES = 8  # So many fill a device, even with the few blocks that each has in a batch.
_ALIGNMENT = 16

# CuPy sends a Python int as int64 whatever the kernel takes, so each is cast by the signature.
_SCALARS = {"int": np.int32, "u32": np.uint32, "i64": np.int64}


class Launch(NamedTuple):
    name: str
    blocks: int
    threads: int
    arguments: tuple[Any, ...]
    strides: bool  # The kernel does all of its work with any number of blocks.


# It has a queue for the thread of each image.
_held_back: contextvars.ContextVar[dict[int, collections.deque[Launch]] | None] = (
    contextvars.ContextVar("held back", default=None)
)


@contextlib.contextmanager
def sharing_launches() -> Iterator[None]:
    """Holds back the launches of the threads that are started within it."""
    earlier = _held_back.set(collections.defaultdict(collections.deque))
    try:
        yield
        _flush()
    finally:
        _held_back.reset(earlier)


def striding(name: str, items: int, *arguments: Any) -> Launch:
    """Returns the launch of a kernel that strides over `items`. None is a null pointer."""
    blocks = min(runtime.MOST_BLOCKS, max(1, -(-items // runtime.BLOCK)))
    return Launch(name, blocks, runtime.BLOCK, arguments, strides=True)


def launch(name: str, items: int, *arguments: Any) -> None:
    launch_each([striding(name, items, *arguments)])


def launch_each(launches: list[Launch]) -> None:
    """Launches kernels in order. Steps that repeat need to be described only once."""
    queues = _held_back.get()
    if queues is None:
        for one in launches:
            _launch_alone(one)
    else:
        # A thread's number may be used again, but only after the job that had it has ended.
        queues[threading.get_ident()].extend(launches)


def launch_grid(name: str, blocks: int, threads: int, *arguments: Any) -> None:
    launch_each([Launch(name, blocks, threads, arguments, strides=False)])


def launch_together(launches: list[Launch]) -> None:
    """Launches one kernel for several images now, after all that was held back."""
    _flush()
    _launch_merged(launches)


def fetch(array: BackendArray) -> Array:
    """Returns a copy on the host, once all the launches so far are done."""
    return lockstep.together(_fetch_all, array)


def fetch_list(report: BackendArray, header: int, row: int, likely: int) -> Array:
    """Returns a header that begins with a count, and so many rows.

    A `likely` number takes one wait.
    """
    words = fetch(report[: header + row * likely])
    size = header + row * int(words[0])
    if size > len(words):
        return np.concatenate([words, fetch(report[len(words) : size])])
    return words[:size]


def _flush() -> None:
    """Launches what was held back. Each image's kernels stay in their order."""
    queues = list((_held_back.get() or {}).values())
    while queues := [queue for queue in queues if queue]:
        # The longest queue goes first, so that it comes into line with the others.
        first = max(queues, key=len)[0]
        alike = [q for q in queues if (q[0].name, q[0].threads) == (first.name, first.threads)]
        _launch_merged([queue.popleft() for queue in alike])


def _launch_merged(launches: list[Launch]) -> None:
    name, each = launches[0].name, runtime.constant("BLOCKS_AN_IMAGE")
    fills_device = len(launches) >= _FILLING_IMAGES and launches[0].strides
    has_room = fills_device or max(one.blocks for one in launches) <= each
    if len(launches) == 1 or not has_room or name not in runtime.batch_kernels():
        for one in launches:
            _launch_alone(one)
        return
    columns = zip(*(one.arguments for one in launches), strict=True)
    kinds = runtime.kernels()[name].parameters
    words = runtime.upload(np.array(list(map(_words, kinds, columns)), np.int64).T)
    kernel = runtime.function(f"{name}_for_batch")
    kernel((each * len(launches),), (launches[0].threads,), (words,))


def _words(kind: str, arguments: tuple[Any, ...]) -> Sequence[int]:
    """Returns what each image passes for one parameter, as a number or an address."""
    if kind in _SCALARS:
        return arguments
    return [0 if array is None else array.data.ptr for array in arguments]


def _launch_alone(one: Launch) -> None:
    typed = tuple(
        _SCALARS[kind](value) if kind in _SCALARS else np.uint64(0) if value is None else value
        for kind, value in zip(runtime.kernels()[one.name].parameters, one.arguments, strict=True)
    )
    runtime.function(one.name)((one.blocks,), (one.threads,), typed)


def _fetch_all(arrays: list[BackendArray]) -> list[Array]:
    _flush()
    if len(arrays) == 1:
        return [arrays[0].get()]
    import cupyx

    cupy = import_cupy()
    stream = cupy.cuda.get_current_stream()
    # Only a copy into pinned memory lets the host go on to the next.
    starts = np.cumsum([0, *(array.nbytes + -array.nbytes % _ALIGNMENT for array in arrays)])
    pinned = cupyx.empty_pinned(int(starts[-1]) + _ALIGNMENT, np.uint8)
    parts = []
    for start, array in zip(starts.tolist(), map(cupy.ascontiguousarray, arrays), strict=False):
        array.data.copy_to_host_async(pinned.ctypes.data + start, array.nbytes, stream)
        parts.append(pinned[start : start + array.nbytes].view(array.dtype).reshape(array.shape))
    stream.synchronize()
    return [part.copy() for part in parts]
