"""Runs a batch on this machine's cores, within a bound on the pixels in memory."""

import functools
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from dataclasses import replace as changed

from gpumvq import backends, cancellation
from gpumvq.batch.plan import Job
from gpumvq.batch.work import OutputSettings, Record, failed, process
from gpumvq.errors import Error
from gpumvq.io.reading.decoders import header_size
from gpumvq.machine import cores

PIXELS_IN_FLIGHT = 128_000_000  # about 1 GB; a larger image runs alone
# Designing a palette holds the GIL. Processes avoid that, once enough files repay their start.
JOBS_PER_FORK, JOBS_PER_SPAWN = 2, 16
_SECONDS_TO_UNWIND = 0.5  # after which a worker is killed
_MOST_ON_WINDOWS = 61  # processes that one can wait for there


def run_here(jobs: Sequence[Job], settings: OutputSettings, replace: bool) -> Iterator[Record]:
    """Yields the jobs' records, as they finish."""
    all_threads = settings.options.threads or cores()
    workers = min(
        all_threads, len(jobs), _MOST_ON_WINDOWS if sys.platform == "win32" else len(jobs)
    )
    sizes = [_pixels(job, settings) for job in jobs]
    large = [size for size in sizes if size >= backends.GPU_PIXELS]
    on_gpu = backends.expect(settings.options, sum(large), max(sizes, default=0)) == "cuda"
    if workers <= 1:
        yield from (process(job, settings, replace) for job in jobs)
        return
    running: dict[futures.Future[Record], tuple[Job, int]] = {}

    def finished() -> Iterator[Record]:
        cancellation.check()
        for future in futures.wait(
            running, cancellation.POLL_SECONDS, futures.FIRST_COMPLETED
        ).done:
            job, error = running.pop(future)[0], future.exception()
            yield failed(job, error) if error else future.result()

    pool = _Pool(workers, len(jobs), on_gpu)
    try:
        # The largest go first, so that no core is left waiting for one at the end.
        for job, pixels in sorted(zip(jobs, sizes, strict=True), key=lambda pair: -pair[1]):
            while running and (
                len(running) > workers
                or pixels + sum(size for _, size in running.values()) > PIXELS_IN_FLIGHT
            ):
                yield from finished()
            share = max(all_threads // workers, -(-all_threads * pixels // PIXELS_IN_FLIGHT))
            own = settings._replace(
                options=changed(settings.options, threads=min(share, all_threads))
            )
            try:
                future = pool.submit(job, own, replace)
            except futures.BrokenExecutor:  # a process was killed, and its files are reported
                pool = _Pool(workers, len(jobs), on_gpu)
                future = pool.submit(job, own, replace)
            running[future] = job, pixels
        while running:
            yield from finished()
    finally:
        pool.close(is_done=not running)


def _pixels(job: Job, settings: OutputSettings) -> int:
    try:
        return (
            math.prod(header_size(job.source, settings.options.max_pixels))
            if job.source.is_file()
            else 0
        )
    except (Error, OSError):
        return 0  # the job itself fails at once, and says why


class _Pool:
    """Runs workers that are cancelled together.

    On a GPU they are threads, which share one CUDA context.
    """

    def __init__(self, workers: int, jobs: int, on_gpu: bool) -> None:
        # A fork needs no imports, but is not safe beside other threads or CUDA, nor on macOS.
        is_alone = threading.active_count() == 1 and "cupy" not in sys.modules
        forks = sys.platform == "linux" and is_alone
        self._executor: futures.Executor
        self._cancel_event: threading.Event | None = None
        if on_gpu or jobs < (JOBS_PER_FORK if forks else JOBS_PER_SPAWN) * workers:
            self._cancel_event = threading.Event()
            self._executor = futures.ThreadPoolExecutor(workers)
            return
        import multiprocessing

        context = multiprocessing.get_context("fork" if forks else "spawn")
        self._others = set(multiprocessing.active_children())
        self._executor = futures.ProcessPoolExecutor(workers, context, _follow_parent)

    def submit(self, job: Job, settings: OutputSettings, replace: bool) -> "futures.Future[Record]":
        if self._cancel_event:
            work = functools.partial(process, job, settings, replace)
            return self._executor.submit(cancellation.call_cancellable, self._cancel_event, work)
        return self._executor.submit(_process_until_cancelled, job, settings, replace)

    def close(self, is_done: bool) -> None:
        """Ends the workers, and cancels the work that is still in hand."""
        if self._cancel_event:
            self._cancel_event.set()
        elif not is_done:
            self._end_processes()
        self._executor.shutdown(cancel_futures=True)

    def _end_processes(self) -> None:
        import multiprocessing

        workers = set(multiprocessing.active_children()) - self._others
        for worker in workers:
            worker.terminate()
        deadline = time.monotonic() + _SECONDS_TO_UNWIND
        for worker in workers:
            worker.join(max(0, deadline - time.monotonic()))
            worker.kill()


def _follow_parent() -> None:
    """Leaves Ctrl-C to the parent, and ends with it even if it is killed."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def exit_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _process_until_cancelled(job: Job, settings: OutputSettings, replace: bool) -> Record:
    """Runs a job in a worker process. SIGTERM cancels the job, and then ends the process."""
    cancelled = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: cancelled.set())
    with cancellation.cancelled_by(cancelled):
        record = process(job, settings, replace)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if cancelled.is_set():
        os._exit(1)
    return record
