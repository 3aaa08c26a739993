"""The one way to stop work, on whichever thread or process it is.

Whoever may want work to end runs it `heeding` an event. Every long stage calls `check`, and the
extension does so too. A thread that is started here heeds all that its starter does.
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


class Signal(Protocol):
    def is_set(self) -> bool: ...


class Stopped(Error):
    """Unwinds work that is no longer wanted."""


_signals: contextvars.ContextVar[tuple[Signal, ...]] = contextvars.ContextVar("stop", default=())


def check() -> None:
    for signal in _signals.get():
        if signal.is_set():
            raise Stopped("the work was stopped")


@contextlib.contextmanager
def heeding(signal: Signal) -> Iterator[None]:
    earlier = _signals.set((*_signals.get(), signal))
    try:
        yield
    finally:
        _signals.reset(earlier)


def call_heeding(signal: Signal, work: Callable[[], T]) -> T:
    with heeding(signal):
        return work()


def start_thread(work: Callable[[], object], signal: Signal) -> threading.Thread:
    run = contextvars.copy_context().run
    thread = threading.Thread(target=lambda: run(call_heeding, signal, work), daemon=True)
    thread.start()
    return thread


def take(items: "queue.Queue[T]") -> T:
    """The next item, however long that takes."""
    while True:
        check()
        with contextlib.suppress(queue.Empty):
            return items.get(timeout=POLL_SECONDS)


def put(items: "queue.Queue[T]", item: T) -> None:
    while True:
        check()
        with contextlib.suppress(queue.Full):
            return items.put(item, timeout=POLL_SECONDS)


def abandoning(call: Callable[[], T]) -> T:
    """For a library's long call: Ctrl-C does not wait for it, and leaves it to end by itself."""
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
