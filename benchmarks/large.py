"""Large photos to PNG, whole command at defaults: bytes, scores and time beside the peers."""

import collections
import contextlib
import os
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image, ImageOps

import gpumvq
from benchmarks.common import (
    Data,
    butteraugli,
    geomean,
    load,
    race,
    run,
    ssimulacra2,
    table,
    target,
)
from benchmarks.speed import timed
from gpumvq.backends import native
from gpumvq.backends.native.search import NativeSearcher

_CROP, _ACROSS, _DOWN = 256, 4, 3  # whole photos would take the judges minutes each
_LIBVIPS = (
    "import pyvips, sys;"
    "pyvips.Image.new_from_file(sys.argv[1]).autorot().pngsave(sys.argv[2], palette=True)"
)
_OURS, _FROM_JPEG = "gpumvq", "gpumvq, from JPEG"


def _mosaic(path: Path) -> Path:
    """Crops from all over the picture, side by side."""
    pixels = load(path)
    tops = np.linspace(0, pixels.shape[0] - _CROP, _DOWN + 2, dtype=int)[1:-1]
    lefts = np.linspace(0, pixels.shape[1] - _CROP, _ACROSS + 2, dtype=int)[1:-1]
    rows = [np.hstack([pixels[y : y + _CROP, x : x + _CROP] for x in lefts]) for y in tops]
    mosaic = path.with_suffix(".ppm")
    Image.fromarray(np.vstack(rows)).save(mosaic)
    return mosaic


def _measure_photo(jpeg: Path, data: Data) -> dict[str, np.ndarray]:
    """For each job: its seconds, bytes, SSIMULACRA2 and Butteraugli."""
    png = data.scratch / "source.png"
    with Image.open(jpeg) as image:
        Image.fromarray(np.asarray(ImageOps.exif_transpose(image))).save(png)
    commands = {
        "pngquant": ("pngquant", png, "-f", "-o"),
        _OURS: ("gpumvq", "quantize", png, "-f", "-o"),
        _FROM_JPEG: ("gpumvq", "quantize", jpeg, "-f", "-o"),
        "gpumvq --effort 1": ("gpumvq", "quantize", png, "--effort", 1, "-f", "-o"),
        "gpumvq --effort 3": ("gpumvq", "quantize", png, "--effort", 3, "-f", "-o"),
        "libvips, from JPEG": ("python", "-c", _LIBVIPS, jpeg),
    }
    outputs = {name: data.scratch / f"{number}.png" for number, name in enumerate(commands)}
    jobs = {name: partial(run, *words, outputs[name]) for name, words in commands.items()}
    seconds = race(jobs, data.repeats)
    source = _mosaic(png)
    pairs = [(source, _mosaic(output)) for output in outputs.values()]
    return {
        name: np.array([seconds[name], outputs[name].stat().st_size, score, butteraugli(pair)])
        for name, score, pair in zip(commands, ssimulacra2(pairs), pairs, strict=True)
    }


def measure(data: Data) -> None:
    photos = [_measure_photo(path, data) for path in data.photos()]
    found = {name: np.array([photo[name] for photo in photos]).T for name in photos[0]}
    their_seconds, their_bytes, their_scores, their_norms = found["pngquant"]
    rows = []
    for name, (seconds, sizes, scores, norms) in found.items():
        leads = scores - their_scores
        rows.append(
            [
                name,
                f"{geomean(seconds):.2f}",
                f"{geomean(their_seconds / seconds):.1f}×",
                f"{geomean(sizes / their_bytes):.2f}",
                f"{leads.mean():+.1f}",
                f"{leads.min():+.1f}",
                f"{norms.mean():.2f}",
            ]
        )
    header = ["Job", "Seconds", "Speed", "Bytes", "Lead", "Least lead", "Butteraugli"]
    table("Large photos, against pngquant from PNG", header, rows)
    seconds, sizes, scores, norms = found[_OURS]
    target("large photos: bytes", geomean(sizes / their_bytes), most=0.70)
    target("large photos: speed", geomean(their_seconds / seconds), 7)
    target("large photos: lead", (scores - their_scores).mean(), 4)
    target("large photos: least lead", (scores - their_scores).min(), 0)
    target("large photos: Butteraugli against pngquant's", (norms / their_norms).mean(), most=1)
    target("time from JPEG against PNG", geomean(found[_FROM_JPEG][0] / seconds), most=1.1)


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
