"""SSIMULACRA2 and bytes at defaults, beside pngquant, and a chart of time against score."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import gpumvq
from benchmarks import peers
from benchmarks.common import Data, geomean, load, race, run, ssimulacra2, table, target


def measure(data: Data) -> None:
    paths, rows, checks = data.small(), [], []
    for colors in (16, 64, 256):
        ours, theirs = ([data.scratch / f"{side}-{p.name}" for p in paths] for side in ("a", "b"))
        for path, our_file, their_file in zip(paths, ours, theirs, strict=True):
            our_file.write_bytes(gpumvq.compress(path, colors=colors))
            run("pngquant", "-f", "-o", their_file, colors, path)
        scores = np.reshape(ssimulacra2(list(zip(paths * 2, ours + theirs, strict=True))), (2, -1))
        lead = scores[0] - scores[1]
        size = sum(f.stat().st_size for f in ours) / sum(f.stat().st_size for f in theirs)
        worst = f"{paths[lead.argmin()].stem}: {lead.min():+.1f}"
        rows.append([colors, *(f"{s:.1f}" for s in scores.mean(axis=1)), f"{size:.3f}", worst])
        checks.append((f"lead at {colors} colours", lead.mean(), 4 if colors == 256 else 0))
    header = ["Colours", "gpumvq", "pngquant", "Share of its bytes", "Worst image, and its lead"]
    table("SSIMULACRA2 at defaults", header, rows)
    for check in checks:
        target(*check)
    target("bytes at 256 colours", size, most=0.8)


def _contenders(pixels: np.ndarray) -> dict[str, Callable[[], peers.Indexed]]:
    def ours(**options: Any) -> peers.Indexed:
        result = gpumvq.quantize(pixels, **options)
        return result.indices, result.palette

    rgba, image = peers.rgba_bytes(pixels), Image.fromarray(pixels)
    return {
        "gpumvq": ours,
        "gpumvq, undithered": lambda: ours(dither="none"),
        "gpumvq on NumPy": lambda: ours(backend="numpy"),
        "libimagequant": lambda: peers.libimagequant(rgba, pixels.shape, 256, 1),
        "libimagequant, undithered": lambda: peers.libimagequant(rgba, pixels.shape, 256, 0),
        "Pillow median cut": lambda: peers.pillow(image, 256, "MEDIANCUT"),
        "Pillow fast octree": lambda: peers.pillow(image, 256, "FASTOCTREE"),
    }


def chart(data: Data) -> None:
    """Writes time-quality.png in the current folder. Time is on the photos, score on the set."""
    from matplotlib.figure import Figure

    races = [race(_contenders(load(path)), 1) for path in data.photos()]
    pairs = []
    for path in data.small():
        for number, job in enumerate(_contenders(load(path)).values()):
            indices, palette = job()
            pairs.append((path, data.scratch / f"{number}-{path.name}"))
            Image.fromarray(palette.astype(np.uint8)[indices]).save(pairs[-1][1], compress_level=1)
    scores = np.reshape(ssimulacra2(pairs), (-1, len(races[0]))).mean(axis=0)

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, score in zip(races[0], scores, strict=True):
        seconds = geomean(one[name] for one in races)
        axes.scatter(seconds, score, s=60, color="#2560d6" if "gpumvq" in name else "#777777")
        axes.annotate(name, (seconds, score), (0, 8), textcoords="offset points", ha="center")
    axes.set(xscale="log", ylabel="SSIMULACRA2 (higher is better)", title="256 colours")
    axes.set_xlabel("Seconds for a photo, array to indices (log scale)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.2, 0.12)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.savefig(Path("time-quality.png"), dpi=110)
