"""Cancels work, on whichever thread or process it runs.

Work that may be cancelled runs within `cancelled_by(event)`. Every long stage calls `check`, which
raises once such an event is set, and the extension does so too. A thread that is started here is
cancelled whenever its starter is.
"""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from gpumvq.errors import Error

T = TypeVar("T")

POLL_SECONDS = 0.05


class CancelEvent(Protocol):
    def is_set(self) -> bool: ...


class Cancelled(Error):
    """Unwinds work that is no longer wanted."""


_events: contextvars.ContextVar[tuple[CancelEvent, ...]] = contextvars.ContextVar(
    "stop", default=()
)


def check() -> None:
    for event in _events.get():
        if event.is_set():
            raise Cancelled("the work was stopped")


@contextlib.contextmanager
def cancelled_by(event: CancelEvent) -> Iterator[None]:
    earlier = _events.set((*_events.get(), event))
    try:
        yield
    finally:
        _events.reset(earlier)


def call_cancellable(event: CancelEvent, work: Callable[[], T]) -> T:
    with cancelled_by(event):
        return work()


def start_thread(work: Callable[[], object], event: CancelEvent) -> threading.Thread:
    run = contextvars.copy_context().run
    thread = threading.Thread(target=lambda: run(call_cancellable, event, work), daemon=True)
    thread.start()
    return thread


def wait(event: threading.Event) -> None:
    while not event.wait(POLL_SECONDS):
        check()


def take(items: "queue.Queue[T]") -> T:
    """Returns the next item, however long that takes."""
    while True:
        check()
        with contextlib.suppress(queue.Empty):
            return items.get(timeout=POLL_SECONDS)


def put(items: "queue.Queue[T]", item: T) -> None:
    while True:
        check()
        with contextlib.suppress(queue.Full):
            return items.put(item, timeout=POLL_SECONDS)


def call_without_blocking_ctrl_c(call: Callable[[], T]) -> T:
    """Makes a library's long call. After Ctrl-C, the call is left to end by itself."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    results: list[T] = []
    failures: list[BaseException] = []

    def run() -> None:
        try:
            results.append(call())
        except BaseException as error:
            failures.append(error)

    start_thread(run, threading.Event()).join()
    if failures:
        raise failures[0]
    return results[0]
