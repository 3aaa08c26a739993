"""Runs the tests and the benchmark on a real GPU, and prints a report fit for a bug report."""

import argparse
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpumvq
from benchmarks.batches import batch_of
from benchmarks.common import Data, load, means, race, table
from benchmarks.speed import stage_shares
from benchmarks.video import frame_rates
from gpumvq import backends


def _section(title: str, *words: str) -> int:
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    print(f"\n### {title}\n\n```\n{(done.stdout + done.stderr)[-6000:].strip()}\n```", flush=True)
    return done.returncode


def _jobs(cupy: Any, pixels: Any, dither: str) -> dict[str, Any]:
    held, quantize = cupy.asarray(pixels), partial(gpumvq.quantize, dither=dither)

    def on_device() -> None:
        quantize(held, backend="cuda")
        cupy.cuda.get_current_stream().synchronize()

    return {
        "cuda, array on the device": on_device,
        "cuda, array on the host": partial(quantize, pixels, backend="cuda"),
        backends.cpu().name: partial(quantize, pixels, backend=backends.cpu().name),
    }


def _files(cupy: Any, data: Data) -> None:
    """From pixels to the bytes of a PNG, which on CUDA are searched and packed on the device."""
    rows = []
    for path in data.photos():
        pixels = load(path)
        compress = partial(gpumvq.compress, effort=2)
        jobs = {
            "device": partial(compress, cupy.asarray(pixels), backend="cuda"),
            "host": partial(compress, pixels, backend="cuda"),
            "cpu": partial(compress, pixels, backend=backends.cpu().name),
        }
        is_same = len({job() for job in jobs.values()}) == 1
        seconds = race(jobs, data.repeats)
        times = [f"{seconds[name] * 1e3:.1f}" for name in jobs]
        rows.append([path.name, *times, "yes" if is_same else "NO"])
    headings = [
        "Photo",
        "cuda from the device, ms",
        "cuda from the host, ms",
        "CPU, ms",
        "Same file",
    ]
    table("compress", headings, rows)


def _batches(cupy: Any, data: Data) -> None:
    rows = []
    for side in (224, 512):
        batch = batch_of(data, side)
        held = cupy.asarray(batch)
        jobs = {
            "batch": lambda held=held: gpumvq.quantize_batch(held).indices.get(),
            "loop": lambda held=held: [gpumvq.quantize(image).indices.get() for image in held],
            "cpu": lambda batch=batch: gpumvq.quantize_batch(batch, backend=_cpu()).indices,
        }
        is_same = np.array_equal(jobs["batch"](), jobs["cpu"]())
        times = [f"{seconds * 1e3:.1f}" for seconds in race(jobs, data.repeats).values()]
        rows.append([f"{side}×{side}", *times, "yes" if is_same else "NO"])
    header = ["64 images of", "cuda, ms", "cuda in a loop, ms", "CPU, ms", "Same indices"]
    table("quantize_batch", header, rows)


def _cpu() -> Any:
    return backends.cpu().name


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu_report", description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="has photos/; else the sample is used")
    data = Data(parser.parse_args().data, Path(), repeats=5)
    _section("Machine", "gpumvq", "doctor")
    if fault := backends.why_not("cuda"):
        print(f"\nNothing was run on a GPU: {fault}")
        return 1
    import cupy

    print("\n### CuPy\n\n```")
    cupy.show_config()
    print("```")
    tests = (
        "tests/backends",
        "tests/cuda/test_device.py",
        "tests/cuda/test_battery.py",
        "tests/frames",
        "tests/test_quantize_batch.py",
    )
    status = _section("Tests", "pytest", "-q", "--tb=short", *tests)
    for dither in ("none", "ordered", "diffusion"):
        seconds = means([race(_jobs(cupy, load(p), dither), data.repeats) for p in data.photos()])
        table(
            f"Dither {dither}", ["Job", "ms"], [[n, f"{s * 1e3:.1f}"] for n, s in seconds.items()]
        )
    _files(cupy, data)
    _batches(cupy, data)
    stage_shares(data)
    frame_rates(data)
    return status


if __name__ == "__main__":
    sys.exit(main())
