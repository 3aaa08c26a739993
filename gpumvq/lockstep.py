"""Runs a job for each image of a batch, so that the jobs can share some of their steps.

Each job is the plain code for one image, in a coroutine of its own. Where it calls `together`, it
waits until every other job waits too or has ended. One call then serves all that wait for the same
step. A job that runs alone is served at once, so one image is a batch of one.
"""

import contextvars
import enum
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from gpumvq import cancellation
from gpumvq.color import Array

Request = TypeVar("Request")
Answer = TypeVar("Answer")
T = TypeVar("T")
Step = Callable[[list[Request]], Sequence[Answer]]

_current: contextvars.ContextVar["_Member[Any] | None"] = contextvars.ContextVar(
    "member", default=None
)


class Wait(enum.IntEnum):
    """Says how long a step waits for more jobs to share it.

    It is taken only when no job waits for a shorter one. That brings jobs which have taken
    different ways back into line before the steps that cost most.
    """

    SHORT = enum.auto()
    LONG = enum.auto()
    LONGEST = enum.auto()


def together(step: Step[Request, Answer], request: Request, wait: Wait = Wait.SHORT) -> Answer:
    """Returns the step's answer to the request."""
    member = _current.get()
    if member is None:
        return step([request])[0]
    member.step = step
    member.request = request
    member.wait = wait
    return member.scheduler.switch()


def by_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    """Calls a function that treats each row by itself, once for the rows of all the jobs."""
    return together(_step_by_rows(function), rows)


@functools.cache
def _step_by_rows(function: Callable[[Array], Array]) -> Step[Array, Array]:
    def step(parts: list[Array]) -> list[Array]:
        found = function(np.concatenate(parts))
        edges = [0, *itertools.accumulate(map(len, parts))]
        return [found[start:stop] for start, stop in itertools.pairwise(edges)]

    return step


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
    member = _current.get()
    return member.batch_size if member else 1


def job_number() -> int:
    """Returns this job's place in its batch."""
    member = _current.get()
    return member.number if member else 0


def run(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Returns each job's result, or raises the first failure. The jobs take turns."""
    if len(jobs) == 1:
        return [jobs[0]()]
    members = [_Member(job, number, len(jobs)) for number, job in enumerate(jobs)]
    try:
        for member in members:
            member.coroutine.switch()
        while waiting := [member for member in members if member.step]:
            cancellation.check()
            _serve(waiting)
    finally:
        for member in members:
            # A job that is left waiting would hold its buffers until the next collection.
            if member.coroutine:
                member.coroutine.throw()
    return [member.result for member in members]


class _Member(Generic[T]):
    """Holds one job, and what it waits for."""

    result: T

    def __init__(self, job: Callable[[], T], number: int, batch_size: int) -> None:
        # Threads would do too, but switching between them takes a fifth of a batch's time.
        import greenlet

        self.number = number
        self.batch_size = batch_size
        self.step: Step[Any, Any] | None = None
        self.request: Any = None
        self.wait = Wait.SHORT
        self.scheduler = greenlet.getcurrent()
        self.coroutine = greenlet.greenlet(self._run)
        self.coroutine.gr_context = contextvars.copy_context()
        self._job = job

    def _run(self) -> None:
        _current.set(self)
        try:
            self.result = self._job()
        finally:
            # The context would otherwise keep the result alive, in a cycle through the coroutine.
            _current.set(None)


def _serve(waiting: list[_Member[T]]) -> None:
    """Takes one step for all the jobs that wait for it, and lets each go on to its next."""
    step = min(waiting, key=lambda member: member.wait).step
    served = [member for member in waiting if member.step is step]
    assert step is not None
    for member, answer in zip(served, step([member.request for member in served]), strict=True):
        member.step = None
        member.request = None
        member.coroutine.switch(answer)
