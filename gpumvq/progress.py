"""Long work in steps: on several threads, with a watcher who sees it go on."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from gpumvq import stop

T = TypeVar("T")

# It is given the share of the work that is done, often and from any thread.
Watch = Callable[[float], object]


def unwatched(_: float) -> None:
    pass


def part_of(watch: Watch, start: float, end: float) -> Watch:
    """The watch for a piece of work that takes the whole from `start` to `end`."""
    return lambda share: watch(start + (end - start) * share)


def in_steps(
    work: Callable[[T], Iterable[float]], items: Sequence[T], threads: int, watch: Watch
) -> None:
    """Runs `work` on each item. After each step, it yields the share of that item just done."""
    waiting: queue.SimpleQueue[T] = queue.SimpleQueue()
    for item in items:
        waiting.put(item)
    lock, done = threading.Lock(), 0.0
    failures: list[BaseException] = []
    has_failed = threading.Event()

    def steps() -> Iterator[float]:
        while True:
            stop.check()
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
                    watch(done)
                stop.check()
        except BaseException as error:
            failures.append(error)
            has_failed.set()

    try:
        helpers = [stop.start_thread(run, has_failed) for _ in range(min(threads, len(items)) - 1)]
        stop.call_heeding(has_failed, run)
        for helper in helpers:
            helper.join()
    finally:
        has_failed.set()  # for Ctrl-C while waiting
    if failures:
        raise failures[0]
