"""Long work in steps: on several threads, with a watcher who sees it go on and may stop it."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# It is given the share of the work that is done, often and from any thread. It stops it by raising.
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
    waiting, lock, done = iter(items), threading.Lock(), 0.0
    failures: list[BaseException] = []

    def steps() -> Iterator[float]:
        for item in waiting:
            yield from work(item)

    def run() -> None:
        nonlocal done
        try:
            for share in steps():
                with lock:
                    done += share / len(items)
                    watch(done)
                if failures:
                    return
        except BaseException as error:
            failures.append(error)

    helpers = [threading.Thread(target=run) for _ in range(min(threads, len(items)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        run()
        for helper in helpers:
            helper.join()
    except BaseException as error:  # Ctrl-C while waiting
        failures.append(error)
    if failures:
        raise failures[0]
