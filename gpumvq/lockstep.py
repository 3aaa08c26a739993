"""Runs a job for each image of a batch, so that the jobs can share some of their steps.

Each job is the plain code for one image, on a thread of its own. Where it calls `together`, it
waits until every other job waits too or has ended. One call then serves all that wait for the same
step. A job that runs alone is served at once, so one image is a batch of one.
"""

import itertools
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from gpumvq import cancellation

Request = TypeVar("Request")
Answer = TypeVar("Answer")
T = TypeVar("T")
Step = Callable[[list[Request]], Sequence[Answer]]

_here = threading.local()


def together(step: Step[Request, Answer], request: Request, waits_for_all: bool = False) -> Answer:
    """Returns the step's answer to the request.

    A step that `waits_for_all` is served only when no job waits for another step. That brings jobs
    which have taken different ways back into line.
    """
    member: _Member[Any] | None = getattr(_here, "member", None)
    if member is None:
        return step([request])[0]
    return member.wait_for(step, request, waits_for_all)


class cached_property(Generic[T]):
    """Is `functools.cached_property`, for a method that may call `together`.

    Before Python 3.12, that holds one lock for all instances, and the other jobs would wait for it.
    """

    def __init__(self, method: Callable[[Any], T]) -> None:
        self._method = method

    def __get__(self, instance: object, _owner: type) -> T:
        value = vars(instance)[self._method.__name__] = self._method(instance)
        return value


def batch_size() -> int:
    """Returns the number of jobs that run with this one."""
    member: _Member[Any] | None = getattr(_here, "member", None)
    return member.batch_size if member else 1


def run(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Returns each job's result, or raises the first failure. The jobs take turns."""
    if len(jobs) == 1:
        return [jobs[0]()]
    all_paused: queue.SimpleQueue[_Member[T]] = queue.SimpleQueue()
    has_ended = threading.Event()
    members = [_Member(job, len(jobs), all_paused, has_ended) for job in jobs]
    try:
        for member in members:
            member.start()
        ready = members
        while ready:
            # Each job wakes the next itself, which halves the switches between threads.
            for member, successor in itertools.zip_longest(ready, ready[1:]):
                member.successor = successor
            ready[0].resume()
            if failure := all_paused.get().failure:
                raise failure
            ready = _serve([member for member in members if member.step])
    finally:
        has_ended.set()
        for member in members:
            member.end()
    return [member.result for member in members]


class _Member(Generic[T]):
    """Holds one job, and what it waits for."""

    result: T

    def __init__(
        self,
        job: Callable[[], T],
        batch_size: int,
        paused: "queue.SimpleQueue[_Member[T]]",
        has_ended: threading.Event,
    ) -> None:
        self.batch_size = batch_size
        self.step: Step[Any, Any] | None = None
        self.request: Any = None
        self.waits_for_all = False
        self.failure: BaseException | None = None
        self.successor: _Member[T] | None = None
        self._job = job
        self._paused = paused
        self._has_ended = has_ended
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self.answer: Any = None

    def start(self) -> None:
        self._thread = cancellation.start_thread(self._run, self._has_ended)

    def resume(self) -> None:
        self.step = None
        self._answers.put(self.answer)

    def end(self) -> None:
        if self._thread is not None:
            self._answers.put(None)
            self._thread.join()

    def wait_for(self, step: Step[Any, Answer], request: object, waits_for_all: bool) -> Answer:
        cancellation.check()
        self.step, self.request, self.waits_for_all = step, request, waits_for_all
        self._hand_over()
        return self._next_answer()

    def _next_answer(self) -> Any:
        answer = self._answers.get()
        cancellation.check()
        return answer

    def _run(self) -> None:
        _here.member = self
        try:
            self._next_answer()
            self.result = self._job()
        except BaseException as error:
            self.failure = error
        self._hand_over()

    def _hand_over(self) -> None:
        if self.successor and not self.failure:
            self.successor.resume()
        else:
            self._paused.put(self)


def _serve(waiting: list[_Member[T]]) -> list[_Member[T]]:
    """Takes one step for all the jobs that wait for it, and returns those."""
    if not waiting:
        return []
    step = min(waiting, key=lambda member: member.waits_for_all).step
    served = [member for member in waiting if member.step is step]
    assert step is not None
    for member, answer in zip(served, step([member.request for member in served]), strict=True):
        member.answer = answer
    return served
