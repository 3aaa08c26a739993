"""Runs long work in steps on several threads, and reports its progress to a callback."""

import itertools
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from gpumvq import cancellation

T = TypeVar("T")

# It is given the share of the work that is done, often and from any thread.
ProgressCallback = Callable[[float], object]


def ignore_progress(_: float) -> None:
    pass


def part_of(on_progress: ProgressCallback, start: float, end: float) -> ProgressCallback:
    """Returns the callback for a piece of work that takes the whole from `start` to `end`."""
    return lambda share: on_progress(start + (end - start) * share)


def run_in_parallel(
    work: Callable[[T], Iterable[float]],
    items: Sequence[T],
    threads: int,
    on_progress: ProgressCallback,
) -> None:
    """Runs `work` on each item. After each step, it yields the share of that item just done."""
    if len(items) == 1:  # A small frame is one item, and setting up for threads would slow a clip.
        cancellation.check()
        for so_far in itertools.accumulate(work(items[0])):
            on_progress(so_far)
            cancellation.check()
        return
    waiting: queue.SimpleQueue[T] = queue.SimpleQueue()
    for item in items:
        waiting.put(item)
    lock, done = threading.Lock(), 0.0
    failures: list[BaseException] = []
    has_failed = threading.Event()

    def steps() -> Iterator[float]:
        while True:
            cancellation.check()
            try:
                item = waiting.get_nowait()
            except queue.Empty:
                return
            yield from work(item)

    def run() -> None:
        nonlocal done
        try:
            for share in steps():
                with lock:
                    done += share / len(items)
                    on_progress(done)
                cancellation.check()
        except BaseException as error:
            failures.append(error)
            has_failed.set()

    try:
        helpers = [
            cancellation.start_thread(run, has_failed) for _ in range(min(threads, len(items)) - 1)
        ]
        cancellation.call_cancellable(has_failed, run)
        for helper in helpers:
            helper.join()
    finally:
        has_failed.set()  # for Ctrl-C while waiting
    if failures:
        raise failures[0]
