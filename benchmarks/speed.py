"""Time on large photos, each from a cold palette and beside its peer."""

import collections
import contextlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from PIL import Image

import gpumvq
from benchmarks import peers
from benchmarks.common import Data, load, means, present_backends, race, table, target
from gpumvq import quantizer
from gpumvq.machine import cores
from gpumvq.palette import design
from gpumvq.palette.survey import Survey

_STAGES = {
    "histogram": [(Survey, "colors")],
    "tree": [(design, "seeds")],
    "k-means": [(design.Designer, "_refined")],
    "assign": [(quantizer, "assign")],
}
# Our job, the peer's, and the least ratio.
_PAIRS = [
    ("undithered", "imagequant, undithered", 50),
    ("undithered", "Pillow fast octree", 3.5),
    ("defaults", "imagequant, dithered", 45),
    ("NumPy, undithered", "imagequant, undithered", 1),
    ("256×256, defaults", "imagequant, dithered, 256×256", 8),
]


def _jobs(path: Path) -> dict[str, Callable[[], Any]]:
    pixels = load(path)
    image = Image.fromarray(pixels)
    small = np.asarray(image.resize((256, 256)))
    imagequant = partial(peers.libimagequant, peers.rgba_bytes(pixels), pixels.shape, 256)
    jobs: dict[str, Callable[[], Any]] = {
        "imagequant, undithered": partial(imagequant, 0),
        "imagequant, dithered": partial(imagequant, 1),
        "Pillow fast octree": partial(peers.pillow, image, 256, "FASTOCTREE"),
        "imagequant, dithered, 256×256": partial(
            peers.libimagequant, peers.rgba_bytes(small), small.shape, 256, 1
        ),
    }
    for suffix, threads in (("", cores()), (" on one thread", 1)):
        ours = partial(gpumvq.quantize, backend="native", threads=threads)
        jobs["undithered" + suffix] = partial(ours, pixels, dither="none")
        jobs["defaults" + suffix] = partial(ours, pixels)
        jobs["256×256, defaults" + suffix] = partial(ours, small)
    jobs["NumPy, undithered"] = partial(gpumvq.quantize, pixels, dither="none", backend="numpy")
    return jobs


def measure(data: Data) -> None:
    seconds = means([race(_jobs(path), data.repeats) for path in data.photos()])
    rows = []
    for ours, peer, _ in _PAIRS:
        alone = seconds.get(f"{ours} on one thread")
        times = [f"{seconds[ours] * 1e3:.0f}", peer, f"{seconds[peer] * 1e3:.0f}"]
        ratios = [
            f"{seconds[peer] / seconds[ours]:.1f}×",
            f"{seconds[peer] / alone:.1f}×" if alone else "",
        ]
        rows.append([ours, *times, *ratios])
    header = ["Job", "ms", "Peer", "Its ms", f"Speed on {cores()} threads", "On one"]
    table("Speed at 256 colours", header, rows)
    for ours, peer, least in _PAIRS:
        target(f"{ours} against {peer}", seconds[peer] / seconds[ours], least)


def against_diplib(data: Data) -> None:
    def jobs(pixels: np.ndarray) -> dict[str, Callable[[], Any]]:
        options: dict[str, Any] = {"method": "tree", "bins": 100, "space": "srgb", "dither": "none"}
        return {
            "gpumvq": partial(gpumvq.quantize, pixels, 25, **options),
            **{
                name: partial(peers.dip, pixels, 25, 100, name, cores())
                for name in ("MinimumVariancePartitioning", "KMeansClustering")
            },
        }

    # The median, because k-means starts at random and its time varies severalfold.
    seconds = means([race(jobs(load(path)), data.repeats, np.median) for path in data.photos()])
    rows = [
        [name, f"{s * 1e3:.0f}", f"{s / seconds['gpumvq']:.1f}×"] for name, s in seconds.items()
    ]
    title = f"The tree alone, 25 colours and 100 bins; DIPlib on {cores()} threads"
    table(title, ["Array to indices", "ms", "Time against ours"], rows)
    for name, least in (("KMeansClustering", 100), ("MinimumVariancePartitioning", 1)):
        target(f"tree against {name}", seconds[name] / seconds["gpumvq"], least)


def stage_shares(data: Data) -> None:
    rows, photos = [], [load(path) for path in data.photos()]
    for backend in present_backends():
        for dither in ("none", "diffusion", "ordered"):
            gpumvq.quantize(photos[0][:64, :64], backend=backend, dither=dither)
            spent: collections.Counter[str] = collections.Counter()
            with contextlib.ExitStack() as patches:
                for stage, places in _STAGES.items():
                    for module, name in places:
                        counted = timed(getattr(module, name), spent, stage)
                        patches.enter_context(mock.patch.object(module, name, counted))
                for pixels in photos:
                    timed(gpumvq.quantize, spent, "all")(pixels, backend=backend, dither=dither)
            shares = [spent[stage] / spent["all"] for stage in _STAGES]
            mean = f"{spent['all'] / len(photos) * 1e3:.0f}"
            rows.append([backend, dither, mean, *(f"{s:.0%}" for s in (*shares, 1 - sum(shares)))])
    table("Each stage's share", ["Back end", "Dither", "Mean ms", *_STAGES, "other"], rows)


def timed(function: Callable[..., Any], spent: Any, stage: str) -> Callable[..., Any]:
    def counted(*arguments: Any, **keywords: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        spent[stage] += time.perf_counter() - started
        return result

    return counted
