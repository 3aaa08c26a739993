"""Times the Python of a batch on a GPU against an earlier release's loop, with no kernel run.

Each release runs this file as a script, on the simulated device. It runs the job once, and notes
what comes to the host. From then on every call of CUDA returns at once, and the downloads are
answered from the notes. What is left is the time of gpumvq's Python, of NumPy and of CuPy.
"""

import ctypes
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import gpumvq

sys.path.append(str(Path(__file__).parents[1]))  # It is last, so that each release is its own.
from tests.cuda import simulator
from tests.cuda.simulator import api
from tests.cuda.simulator.machine import machine

if TYPE_CHECKING:
    from benchmarks.common import Data

_TO_HOST = 2  # CUDA's kind of copy
_TURNS = 5  # of each release, for each of the benchmark's repeats


class _Recording:
    def __init__(self) -> None:
        self.downloads: list[bytes] = []
        self.replayed: Iterator[bytes] | None = None


_recording = _Recording()


def _unless_replaying(call: Callable[..., None]) -> Callable[..., None]:
    def skipping(*arguments: object) -> None:
        if _recording.replayed is None:
            call(*arguments)

    return skipping


class _Runtime(api.Runtime):
    memsetAsync = _unless_replaying(api.Runtime.memsetAsync)
    streamSynchronize = _unless_replaying(api.Runtime.streamSynchronize)
    streamWaitEvent = _unless_replaying(api.Runtime.streamWaitEvent)
    eventRecord = _unless_replaying(api.Runtime.eventRecord)

    def memcpyAsync(self, target: int, source: int, size: int, kind: int, stream: int) -> None:
        if _recording.replayed is None:
            super().memcpyAsync(target, source, size, kind, stream)
            if kind == _TO_HOST:
                _recording.downloads.append(ctypes.string_at(target, size))
        elif kind == _TO_HOST:
            download = next(_recording.replayed)
            if len(download) != size:
                raise RuntimeError("the job has taken another course than when it was recorded")
            ctypes.memmove(target, download, size)


class _Driver(api.Driver):
    launchKernel = _unless_replaying(api.Driver.launchKernel)


def recorded(images: np.ndarray) -> Callable[[], object]:
    """Returns the job, with its kernels skipped. A device must be plugged in."""
    import cupy

    held = cupy.asarray(images)

    def job() -> object:
        if hasattr(gpumvq, "quantize_batch"):
            return gpumvq.quantize_batch(held)
        return [gpumvq.quantize(image) for image in held]

    def replay() -> object:
        _recording.replayed = iter(_recording.downloads)
        return job()

    gpumvq.quantize(held[0])  # The first use of a device checks it.
    _recording.downloads.clear()
    machine.ledger.clear()
    job()
    return replay


def _serve(path: str) -> None:
    """Says the launches and waits, and then answers each line with the job's seconds."""
    simulator.install(_Runtime, _Driver)
    machine.device_count = 1
    job = recorded(np.load(path))
    print(len(machine.ledger.launches), machine.ledger.syncs, flush=True)
    job()
    for _ in sys.stdin:
        started = time.perf_counter()
        job()
        print(time.perf_counter() - started, flush=True)


def measure(data: "Data") -> None:
    from benchmarks.batches import batch_of
    from benchmarks.common import table, target

    if not data.earlier:
        sys.exit("this benchmark needs --earlier, a Python that has an earlier release and CuPy")
    path = data.scratch / "batch.npy"
    np.save(path, batch_of(data, 512))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([data.earlier, "-I", __file__, path], **pipes) as earlier,
        subprocess.Popen([sys.executable, "-I", __file__, path], **pipes) as present,
    ):
        releases = earlier, present
        counts = [list(map(int, release.stdout.readline().split())) for release in releases]
        seconds = np.empty((_TURNS * data.repeats, len(releases)))
        for turn, number in itertools.product(*map(range, seconds.shape)):
            print(file=releases[number].stdin, flush=True)
            seconds[turn, number] = float(releases[number].stdout.readline())
    share = float(np.median(seconds[:, 1] / seconds[:, 0]))
    names = "the earlier release, in a loop", "quantize_batch"
    rows = [
        [name, *counted, f"{np.median(own) * 1e3:.0f}"]
        for name, counted, own in zip(names, counts, seconds.T, strict=True)
    ]
    table("64 images of 512×512 on a GPU", ["Job", "Launches", "Waits", "Python, ms"], rows)
    launches, waits = counts[1]
    target("a batch's launches", launches, most=400)
    target("a batch's waits", waits, most=50)
    target("a batch's share of the loop's time in Python", share, most=0.35)


if __name__ == "__main__":
    _serve(sys.argv[1])
