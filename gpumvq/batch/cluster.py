"""Runs a batch on a Dask cluster whose workers see the same files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace as changed

from gpumvq import cancellation
from gpumvq.batch.plan import Job
from gpumvq.batch.work import OutputSettings, Record, failed, new_record, process
from gpumvq.errors import BackendError, describe, missing_extra

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


class _Cancelled:
    """Is set once a worker's task is no longer wanted, as when its client goes."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def is_set(self) -> bool:
        return self._task.state == "cancelled"


def _process_while_wanted(job: Job, settings: OutputSettings, replace: bool) -> Record:
    with cancellation.cancelled_by(_Cancelled()):
        return process(job, settings, replace)


def run_on_cluster(
    jobs: Sequence[Job], settings: OutputSettings, replace: bool, address: str
) -> Iterator[Record]:
    """Yields the jobs' records, as they finish. Dask repeats the jobs of a worker that dies."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise missing_extra("--scheduler", "dask") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {describe(error)}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except Exception as error:
            raise BackendError(f"the Dask scheduler at {address} has no workers") from error
        # Dask already runs a task on each of a worker's threads.
        own = settings._replace(
            options=changed(settings.options, threads=settings.options.threads or 1)
        )
        located = [j._replace(source=j.source.absolute(), output=j.output.absolute()) for j in jobs]
        submitted = client.map(
            _process_while_wanted, located, settings=own, replace=replace, pure=False
        )
        pending = dict(zip(submitted, jobs, strict=True))
        for future in as_completed(submitted, loop=client.loop):
            job = pending.pop(future)
            try:
                yield future.result() | new_record(job)
            except Exception as error:
                yield failed(job, error)
