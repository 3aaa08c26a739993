"""Running a stage on a thread of its own, a bounded way ahead of the next."""

import contextlib
import queue
import threading
from collections.abc import Generator, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_DEPTH = 3


@contextlib.contextmanager
def ahead(stage: Generator[T, None, None]) -> Iterator[Iterator[T]]:
    """The stage's items, and its error if it has one. On leaving, the stage has stopped."""
    items: queue.Queue[tuple[bool, Any]] = queue.Queue(_DEPTH)
    leaving = threading.Event()

    def produce() -> None:
        failure = None
        try:
            with contextlib.closing(stage):
                for item in stage:
                    items.put((True, item))
                    if leaving.is_set():
                        break
        except BaseException as error:
            failure = error
        items.put((False, failure))

    def consume() -> Iterator[T]:
        while (message := items.get())[0]:
            yield message[1]
        if message[1] is not None:
            raise message[1]

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        leaving.set()
        while thread.is_alive():
            with contextlib.suppress(queue.Empty):
                items.get_nowait()
            thread.join(0.001)
