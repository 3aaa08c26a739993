"""How the cost grows with pixels and colours, and what the worst inputs cost."""

import multiprocessing
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import gpumvq
from benchmarks.common import Data, load, race, table, target


def _megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def _extra_memory(path: Path, call: str) -> float:
    """Run in a fresh process: the peak above the loaded array, on Linux."""
    pixels = np.load(path)
    before = _megabytes("VmRSS")
    getattr(gpumvq, call)(pixels)
    return _megabytes("VmHWM") - before


def measure(data: Data) -> None:
    photo = np.asarray(Image.fromarray(load(data.photos()[-1])).resize((4000, 2500)))
    large, saved = np.tile(photo, (5, 2, 1)), data.scratch / "large.npy"
    np.save(saved, large)
    memory = {}
    for call in ("quantize", "compress"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            memory[call] = pool.apply(_extra_memory, (saved, call))
    noise = np.random.default_rng(0).integers(0, 256, photo.shape, np.uint8)
    jobs = {
        "10 MP": partial(gpumvq.quantize, photo),
        "100 MP: the same, tiled": partial(gpumvq.quantize, large),
        **{f"10 MP, {k:,} colours": partial(gpumvq.quantize, photo, k) for k in (16, 4096, 65536)},
        "10 MP of noise": partial(gpumvq.quantize, noise),
        "10 MP of one colour": partial(gpumvq.quantize, np.full_like(photo, 77)),
    }
    seconds = race(jobs, data.repeats)
    rows = [[name, f"{s * 1e3:.0f}", f"{s / seconds['10 MP']:.1f}×"] for name, s in seconds.items()]
    table("Growth, at defaults", ["Input", "ms", "Against the first"], rows)
    target("time from 10 to 100 MP", seconds["100 MP: the same, tiled"] / seconds["10 MP"], most=11)
    for call, megabytes in memory.items():
        target(f"{call}: MB beside the 100 MP array", megabytes, most=300)
