import gc
import threading
import weakref

import numpy as np
import pytest

from gpumvq import cancellation, lockstep


def recording(calls, name):
    def step(requests):
        calls.append((name, requests))
        return [10 * request for request in requests]

    return step


def test_jobs_that_take_different_ways_share_the_step_that_waits_longer():
    calls = []
    short, long = recording(calls, "short"), recording(calls, "long")

    def job(number):
        for _ in range(number):
            lockstep.together(short, number)
        return lockstep.together(long, number, lockstep.Wait.LONG)

    assert lockstep.run([lambda n=n: job(n) for n in range(3)]) == [0, 10, 20]
    assert calls == [("short", [1, 2]), ("short", [2]), ("long", [0, 1, 2])]


def test_rows_of_any_number_are_treated_in_one_call():
    sizes = []

    def doubled(rows):
        sizes.append(len(rows))
        return 2 * rows

    found = lockstep.run([lambda n=n: lockstep.by_rows(doubled, np.arange(n)) for n in (3, 0, 2)])
    assert [rows.tolist() for rows in found] == [[0, 2, 4], [], [0, 2]]
    assert sizes == [5]


def test_a_failure_unwinds_the_jobs_that_wait():
    unwound = []

    def job(number):
        try:
            lockstep.together(list, number)
            if number == 1:
                raise ValueError("the second job")
            lockstep.together(list, number)
        finally:
            unwound.append(number)

    with pytest.raises(ValueError, match="the second job"):
        lockstep.run([lambda n=n: job(n) for n in range(3)])
    assert sorted(unwound) == [0, 1, 2]


def test_a_batch_is_cancelled_between_its_steps():
    stop, steps = threading.Event(), []

    def job():
        for step in range(5):
            steps.append(lockstep.together(list, step))
            stop.set()

    with cancellation.cancelled_by(stop), pytest.raises(cancellation.Cancelled):
        lockstep.run([job, job])
    assert steps == [0, 0]


def test_results_are_freed_without_the_garbage_collector():
    gc.disable()
    try:
        results = lockstep.run([lambda: lockstep.together(list, np.zeros(3))] * 2)
        watched = weakref.ref(results[0])
        del results
        assert watched() is None
    finally:
        gc.enable()
