"""Large photos to PNG, whole command at defaults: bytes, scores and time beside the peers."""

import collections
import contextlib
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
    seconds, sizes, scores, norms, _, _ = found["gpumvq"]
    target("large photos: bytes", geomean(sizes / their_bytes), most=0.70)
    target("large photos: speed", geomean(their_seconds / seconds), 7)
    target("large photos: lead", (scores - their_scores).mean(), 4)
    target("large photos: least lead", (scores - their_scores).min(), 0)
    target(
        "large photos: Butteraugli against pngquant's", norms.mean() / their_norms.mean(), most=1
    )


def gpu_share(data: Data) -> None:
    """Of a command's processor time, the share that is in stages which have a CUDA kernel."""
    stages = [
        (native.NativeBackend, "histogram point_set"),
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
