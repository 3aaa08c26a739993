"""Rings, speckle, shimmer and specks on drawn graphics, beside pngquant's."""

import numpy as np
from PIL import Image

from benchmarks.common import Data, run, table, target
from benchmarks.drawn import GRAPHICS, shadow

_SEEDS = range(1, 4)  # the tests use 0
_SHADOW_SLACK = 1.25


def measure(data: Data) -> None:
    source, output = data.scratch / "drawn.png", data.scratch / "small.png"
    programs = ("gpumvq", "quantize"), ("pngquant",)
    rows, faults = [], {}
    for draw in GRAPHICS:
        found = np.zeros((len(programs), 2))
        for graphic in map(draw, _SEEDS):
            Image.fromarray(graphic.pixels).save(source)
            flags = ["--quality", f"0-{graphic.quality}"] if graphic.quality else []
            for totals, program in zip(found, programs, strict=True):
                run(*program, *flags, "-f", "-o", output, source)
                shown = np.asarray(Image.open(output).convert("RGBA"))
                totals += graphic.fault(shown), output.stat().st_size / 1000
        faults[draw] = found[:, 0] / len(_SEEDS)
        rows.append([draw.__name__, *(f"{value:.1f}" for value in found.T.ravel() / len(_SEEDS))])
    header = ["Graphic", "Our fault", "pngquant's", "Our kB", "pngquant's"]
    table("Each graphic's own fault, as benchmarks/drawn.py measures it", header, rows)
    for draw, (ours, theirs) in faults.items():
        target(draw.__name__, ours, most=theirs * (_SHADOW_SLACK if draw is shadow else 1))
