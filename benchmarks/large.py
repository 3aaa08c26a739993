"""Large photos to PNG, whole command at defaults: bytes, scores and time beside the peers."""

import collections
import contextlib
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image, ImageOps

import gpumvq
from benchmarks.artefacts import grain, seam
from benchmarks.common import (
    Data,
    butteraugli,
    geomean,
    load,
    race,
    run,
    table,
    target,
)
from benchmarks.speed import timed
from gpumvq.backends import native
from gpumvq.backends.native.search import NativeSearcher

_CROP, _ACROSS, _DOWN = 256, 4, 3  # Butteraugli would take minutes on a whole photo.
_MOST_SEAM, _LEAST_GRAIN, _MOST_GRAIN = 1.75, 0.7, 1.45


def _mosaic(path: Path) -> Path:
    """Crops from all over the picture, side by side."""
    pixels = load(path)
    tops = np.linspace(0, pixels.shape[0] - _CROP, _DOWN + 2, dtype=int)[1:-1]
    lefts = np.linspace(0, pixels.shape[1] - _CROP, _ACROSS + 2, dtype=int)[1:-1]
    rows = [np.hstack([pixels[y : y + _CROP, x : x + _CROP] for x in lefts]) for y in tops]
    mosaic = path.with_suffix(".ppm")
    Image.fromarray(np.vstack(rows)).save(mosaic)
    return mosaic


def _measure_photo(path: Path, data: Data, efforts: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Returns each job's seconds, bytes, SSIMULACRA2, Butteraugli, seam and grain."""
    png = data.scratch / "source.png"
    with Image.open(path) as image:
        source = np.asarray(ImageOps.exif_transpose(image).convert("RGB"))
    if path.suffix == ".png":
        png.write_bytes(path.read_bytes())
    else:
        Image.fromarray(source).save(png)
    ours = "gpumvq", "quantize", png
    commands = {"pngquant": ("pngquant", png), "gpumvq": ours}
    commands |= {f"gpumvq --effort {effort}": (*ours, "--effort", effort) for effort in efforts}
    outputs = {name: data.scratch / f"{number}.png" for number, name in enumerate(commands)}
    jobs = {
        name: partial(run, *words, "-f", "-o", outputs[name]) for name, words in commands.items()
    }
    seconds, mosaic = race(jobs, data.repeats), _mosaic(png)

    def judge(name: str) -> np.ndarray:
        output, shown = outputs[name], load(outputs[name])
        judged = gpumvq.score(source, shown), butteraugli((mosaic, _mosaic(output)))
        faults = seam(source, shown), grain(source, shown)
        return np.array([seconds[name], output.stat().st_size, *judged, *faults])

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(commands, pool.map(judge, commands), strict=True))


def efforts(data: Data) -> None:
    measure(data, (1, 3, 5))


def measure(data: Data, efforts: tuple[int, ...] = ()) -> None:
    photos = [
        _measure_photo(path, data, efforts) for path in data.held_out("large") + data.photos()
    ]
    found = {name: np.array([photo[name] for photo in photos]).T for name in photos[0]}
    their_seconds, their_bytes, their_scores, their_norms, _, _ = found["pngquant"]
    rows = []
    for name, (seconds, sizes, scores, norms, seams, grains) in found.items():
        leads, shares, speeds = scores - their_scores, sizes / their_bytes, their_seconds / seconds
        rows.append(
            [
                name,
                f"{geomean(speeds):.1f}× ({speeds.min():.1f}×)",
                f"{geomean(shares):.2f} ({shares.max():.2f})",
                f"{leads.mean():+.1f} ({leads.min():+.1f})",
                f"{norms.mean():.2f}",
                f"{seams.mean():.2f} ({seams.max():.2f})",
                f"{np.nanmin(grains):.2f} to {np.nanmax(grains):.2f}",
            ]
        )
    header = ["Job", "Speed", "Size", "Score gain", "Butteraugli", "Seam", "Grain"]
    table(f"{len(photos)} large photos against pngquant, with the worst in brackets", header, rows)
    seconds, sizes, scores, norms, seams, grains = found["gpumvq"]
    _hold_to_floors("large photos", seams, grains)
    target("large photos: bytes", geomean(sizes / their_bytes), most=0.62)
    target("large photos: speed", geomean(their_seconds / seconds), 7)
    target("large photos: lead", (scores - their_scores).mean(), 3.5)
    target("large photos: least lead", (scores - their_scores).min(), 0)
    target(
        "large photos: Butteraugli against pngquant's", norms.mean() / their_norms.mean(), most=1
    )


def _hold_to_floors(job: str, seams: np.ndarray, grains: np.ndarray) -> None:
    target(f"{job}: the worst seam", seams.max(), most=_MOST_SEAM)
    target(f"{job}: the least grain", grains.min(), _LEAST_GRAIN)
    target(f"{job}: the most grain", grains.max(), most=_MOST_GRAIN)


def artefacts(data: Data) -> None:
    """Measures seam and grain at several sizes of palette, and at each effort."""
    jobs = list(itertools.product((16, 64, 256), ("pngquant", 1, 2, 3, 4, 5)))

    def judge(path: Path) -> list[tuple[float, float]]:
        png = data.scratch / f"{path.stem}.png"
        source = np.asarray(ImageOps.exif_transpose(Image.open(path)).convert("RGB"))
        Image.fromarray(source).save(png, compress_level=0)
        output = png.with_suffix(".out.png")
        found = []
        for colors, effort in jobs:
            if effort == "pngquant":
                run("pngquant", colors, png, "-f", "-o", output)
            else:
                output.write_bytes(gpumvq.compress(source, colors, effort=effort, threads=1))
            shown = load(output)
            found.append((seam(source, shown), grain(source, shown)))
        return found

    with ThreadPoolExecutor(2) as pool:
        found = np.array(list(pool.map(judge, data.held_out("large") + data.photos())))
    rows = []
    for job, (seams, grains) in zip(jobs, found.transpose(1, 2, 0), strict=True):
        seam_cell = f"{seams.mean():.2f} ({seams.max():.2f})"
        grain_cell = f"{grains.min():.2f} to {grains.max():.2f}"
        rows.append([*job, seam_cell, np.count_nonzero(seams > _MOST_SEAM), grain_cell])
    header = ["Colours", "Effort", "Seam", f"Over {_MOST_SEAM}", "Grain"]
    table(f"Seam and grain on {len(found)} large photos", header, rows)
    ours = found[:, [effort != "pngquant" for _, effort in jobs]]
    _hold_to_floors("all palettes and efforts", ours[..., 0], ours[..., 1])


def gpu_share(data: Data) -> None:
    """Of a command's processor time, the share that is in stages which have a CUDA kernel."""
    stages = [
        (native.NativeBackend, "importance histogram point_set"),
        (native.PointSet, "boxes kmeans fit"),
        (native.Mapper, "map"),
        (NativeSearcher, "__init__ gradient deflate_by_segments"),
    ]
    rows = []
    for jpeg in data.photos():
        spent: collections.Counter[str] = collections.Counter()
        with contextlib.ExitStack() as patches:
            for owner, names in stages:
                for name in names.split():
                    counted = timed(getattr(owner, name), spent, "kernels")
                    patches.enter_context(mock.patch.object(owner, name, counted))
            gpumvq.compress(jpeg, threads=1, backend="native")
        before = os.times().children_user + os.times().children_system
        run("gpumvq", "quantize", jpeg, "--threads", 1, "-f", "-o", data.scratch / "out.png")
        whole = os.times().children_user + os.times().children_system - before
        rows.append([jpeg.name, f"{spent['kernels'] / whole:.0%}"])
    table("From JPEG to PNG: the share that a GPU can take", ["Photo", "Share"], rows)
