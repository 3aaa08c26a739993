"""Converts one file, and records what happened."""

import math
import os
import time
from typing import Any, NamedTuple

from gpumvq import cancellation
from gpumvq.batch.plan import Job
from gpumvq.compressor import compress_image, metadata_bytes, notes_on
from gpumvq.errors import Error, describe
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options import CompressOptions
from gpumvq.palette import Palette
from gpumvq.progress import ProgressCallback, ignore_progress

Record = dict[str, Any]


class OutputSettings(NamedTuple):
    """Holds all that decides an output file's bytes, and whether it is wanted."""

    options: CompressOptions
    fixed: Palette | None = None
    least_quality: float = 0
    skip_if_larger: bool = False
    keeps_time: bool = False


def convert(
    source: Any,
    source_bytes: int,
    settings: OutputSettings,
    on_progress: ProgressCallback = ignore_progress,
) -> tuple[bytes | None, Record]:
    """Returns the output file, or None if it is not wanted, and the facts about it."""
    started = time.perf_counter()
    done = compress_image(
        source, settings.options, settings.fixed, on_progress, settings.least_quality
    )
    prepared = done.prepared
    height, width = prepared.tile.shape
    record: Record = {"status": "written", "width": width, "height": height}
    record |= {"colors": done.colors, "quality": prepared.quality}
    record |= {"backend": prepared.backend.name, "input_bytes": source_bytes}
    if prepared.quality < settings.least_quality:
        return None, record | {"status": "low-quality"}
    record |= {"lossy": done.lossy, "output_bytes": len(done.data)}
    if done.score is not None:
        record["score"] = math.floor(100 * done.score) / 100
    if size := metadata_bytes(done):
        record["metadata_bytes"] = size
    if notes := notes_on(done):
        record["notes"] = notes
    record["seconds"] = round(time.perf_counter() - started, 4)
    if settings.skip_if_larger and len(done.data) > source_bytes:
        return None, record | {"status": "larger"}
    return done.data, record


def record_without_work(job: Job, replace: bool, skip_existing: bool) -> Record | None:
    """Returns the record of a job that needs no work, because of what is at its output."""
    try:
        if skip_existing and job.output.is_file():
            return new_record(job) | {"status": "skipped"}
        if job.output.parent.exists() or not job.makes_folders:
            check_writable(job.output, replace)
    except OSError as error:
        return failed(job, error)
    return None


def process(
    job: Job,
    settings: OutputSettings,
    replace: bool,
    on_progress: ProgressCallback = ignore_progress,
) -> Record:
    """Converts one file and returns its record. It does not raise, so that a batch goes on."""
    try:
        data, facts = convert(
            job.early or job.source, (status := job.source.stat()).st_size, settings, on_progress
        )
        if data is not None:
            cancellation.check()
            _store(job, data, replace)
            if settings.keeps_time:
                os.utime(job.output, ns=(status.st_atime_ns, status.st_mtime_ns))
    except Exception as error:
        return failed(job, error)
    return new_record(job) | facts


def _store(job: Job, data: bytes, replace: bool) -> None:
    if job.makes_folders:
        job.output.parent.mkdir(parents=True, exist_ok=True)
    # A cluster repeats the job of a worker that died, which may have finished it. And a file that
    # would replace itself keeps its time.
    is_there = job.output.is_file() and (not replace or job.output.samefile(job.source))
    if is_there and job.output.stat().st_size == len(data) and job.output.read_bytes() == data:
        return
    with whole_file(job.output, replace) as file:
        file.write(data)


def new_record(job: Job) -> Record:
    return {"input": str(job.source), "output": str(job.output)}


def failed(job: Job, error: BaseException) -> Record:
    cause = describe(error).removeprefix(f"{job.source}: ")
    if not isinstance(error, Error | OSError | MemoryError):
        cause = f"{type(error).__name__}: {cause}"
    return new_record(job) | {"status": "failed", "error": cause}
