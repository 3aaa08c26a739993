"""Gives each stage a thread of its own, and keeps a caller's code on the caller's thread."""

import contextlib
import io
import math
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from typing import IO, Generic, NamedTuple, TypeVar, cast

from gpumvq import cancellation
from gpumvq.geometry import Size

T = TypeVar("T")

DEPTH = 3
# Some frames take far longer than others, as when a palette is made. Small ones can wait in deeper
# queues, which keep the other stages busy meanwhile.
_MOST_DEPTH, _QUEUED_PIXELS = 10, 1 << 21
_LONGEST_WAIT = 0.5  # seconds after Ctrl-C; a stage that reads a silent pipe cannot be told


class End(NamedTuple):
    failure: BaseException | None = None


def until_end(items: "queue.Queue[T | End]") -> Iterator[T]:
    while not isinstance(item := cancellation.take(items), End):
        yield item
    if item.failure:
        raise item.failure


@contextlib.contextmanager
def run_ahead(
    stage: Generator[T, None, None], frame_size: Size, times_usual: int = 1
) -> Iterator[Iterator[T]]:
    """Yields the stage's items, and its error if it has one. On leaving, the stage has stopped.

    Small frames may wait in a queue that is so many `times_usual` as deep.
    """
    fitting = times_usual * _QUEUED_PIXELS // math.prod(frame_size)
    depth = min(max(fitting, DEPTH), times_usual * _MOST_DEPTH)
    items: queue.Queue[T | End] = queue.Queue(depth)

    def produce() -> None:
        try:
            with contextlib.closing(stage):
                for item in stage:
                    cancellation.put(items, item)
        except BaseException as error:
            cancellation.put(items, End(error))
        else:
            cancellation.put(items, End())

    with Background(produce):
        yield until_end(items)


class Background(Generic[T]):
    """Runs work on a thread of its own. Leaving its block cancels the work."""

    def __init__(self, work: Callable[[], T]) -> None:
        self.outcome: Future[T] = Future()
        self._leaving = threading.Event()
        self._thread = cancellation.start_thread(
            lambda: _run_into(self.outcome, work), self._leaving
        )

    def __enter__(self) -> "Background[T]":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._leaving.set()
        is_interrupt = isinstance(error, KeyboardInterrupt | SystemExit)
        # The garbage collector may close a dropped writer from any thread, even the work's own.
        if self._thread is not threading.current_thread():
            self._thread.join(_LONGEST_WAIT if is_interrupt else None)


def _run_into(outcome: "Future[T]", work: Callable[[], T]) -> None:
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)


class _Forwarded(io.RawIOBase):
    """Stands in for a file, whose calls are made by whoever takes them from the queue."""

    def __init__(self, file: IO[bytes], calls: "queue.Queue[Callable[[], None] | End]") -> None:
        self._file = file
        self._calls = calls

    def _forward(self, call: Callable[[], T]) -> T:
        outcome: Future[T] = Future()
        done: queue.Queue[Future[T]] = queue.Queue()
        outcome.add_done_callback(done.put)
        self._calls.put(lambda: _run_into(outcome, call))
        return cancellation.take(done).result()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._forward(getattr(self._file, "seekable", lambda: False))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._forward(lambda: self._file.seek(offset, whence))
        return self._forward(self._file.tell)

    def read(self, size: int = -1) -> bytes:
        return self._forward(lambda: self._file.read(size))


def reading_here(file: IO[bytes], work: Callable[[IO[bytes]], T]) -> T:
    """Runs `work` on a stand-in for the file, which this thread alone then calls."""
    calls: queue.Queue[Callable[[], None] | End] = queue.Queue()
    with Background(lambda: work(cast(IO[bytes], _Forwarded(file, calls)))) as job:
        job.outcome.add_done_callback(lambda _: calls.put(End()))
        for call in until_end(calls):
            call()
        return job.outcome.result()
