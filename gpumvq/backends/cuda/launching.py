"""Launches kernels on the caller's current stream.

The images of a batch share their launches. Those are held back until a result is needed, and then
those of one kernel become a single launch.
"""

import collections
import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumvq import lockstep
from gpumvq.backends.arrays import BackendArray, recorded_event
from gpumvq.backends.cuda import runtime

_FILLING_IMAGES = 8  # So many fill a device, even with the few blocks that each has in a batch.

# CuPy sends a Python int as int64 whatever the kernel takes, so each is cast by the signature.
_SCALARS = {"int": np.int32, "u32": np.uint32, "i64": np.int64}


@dataclass(eq=False, slots=True)
class Launch:
    name: str
    blocks: int
    threads: int
    arguments: tuple[Any, ...]
    strides: bool  # The kernel does all of its work with any number of blocks.


# Steps that repeat, such as those of k-means, send their rows of arguments to the device once.
_SentArguments = dict[tuple[Launch, ...], BackendArray]

# It has a queue for each image.
_held_back: contextvars.ContextVar[dict[int, collections.deque[Launch]] | None] = (
    contextvars.ContextVar("held back", default=None)
)


@contextlib.contextmanager
def sharing_launches() -> Iterator[None]:
    """Holds back the launches of the jobs that are started within it."""
    earlier = _held_back.set(collections.defaultdict(collections.deque))
    try:
        yield
        flush()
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
        queues[lockstep.job_number()].extend(launches)


def launch_grid(name: str, blocks: int, threads: int, *arguments: Any) -> None:
    launch_each([Launch(name, blocks, threads, arguments, strides=False)])


def launch_together(launches: list[Launch]) -> None:
    """Launches one kernel for several images now, after all that was held back."""
    flush()
    _launch_merged(launches, {})


def event_after_launches() -> Any:
    """Returns an event that follows every launch so far, even one that was held back."""
    return lockstep.together(_event_for_all, None, lockstep.Wait.LONG)


def _event_for_all(requests: list[None]) -> list[Any]:
    flush()
    return [recorded_event()] * len(requests)


def flush() -> None:
    """Launches what was held back. Each image's kernels stay in their order."""
    queues = list((_held_back.get() or {}).values())
    sent: _SentArguments = {}
    while queues := [queue for queue in queues if queue]:
        # The longest queue goes first, so that it comes into line with the others.
        first = max(queues, key=len)[0]
        alike = [q for q in queues if q[0].name == first.name and q[0].threads == first.threads]
        _launch_merged([queue.popleft() for queue in alike], sent)


def _launch_merged(launches: list[Launch], sent: _SentArguments) -> None:
    name = launches[0].name
    each = runtime.constant("BLOCKS_AN_IMAGE")
    fills_device = len(launches) >= _FILLING_IMAGES and launches[0].strides
    has_room = fills_device or max(one.blocks for one in launches) <= each
    if len(launches) == 1 or not has_room or name not in runtime.batch_kernels():
        for one in launches:
            _launch_alone(one)
        return
    key = tuple(launches)
    if key not in sent:
        columns = zip(*(one.arguments for one in launches), strict=True)
        kinds = runtime.kernels()[name].parameters
        sent[key] = runtime.upload(np.array(list(map(_words, kinds, columns)), np.int64).T)
    kernel = runtime.function(f"{name}_for_batch")
    kernel((each * len(launches),), (launches[0].threads,), (sent[key],))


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
