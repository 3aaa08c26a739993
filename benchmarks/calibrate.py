"""Fits the quality scale to pngquant's: at one level, both should take as many colours."""

import functools

import numpy as np
from PIL import Image

import gpumvq
from benchmarks.common import Data, geomean, load, run, table
from gpumvq import backends, quality
from gpumvq.color import pack
from gpumvq.survey import take_probe

_LEVELS = (1, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)


def measure(data: Data) -> None:
    backend, output, rows = backends.cpu(), data.scratch / "out.png", []
    for level in _LEVELS:
        errors, ratios = [], []
        for path in data.small():
            run("pngquant", "-f", "--nofs", "--quality", f"0-{level}", "-o", output, path)
            theirs = len(Image.open(output).getpalette()) // 3
            if theirs == 256:  # pngquant ran out of colours before it reached the level
                continue
            pixels = load(path)
            band = backend.load(pixels)
            probe = take_probe(functools.partial(backend.histogram, band), band.size)
            colors = pack(gpumvq.quantize(pixels, theirs, dither="none").palette)
            errors.append(quality.rms_error(backend, probe, colors))
            ratios.append(
                len(gpumvq.quantize(pixels, quality=level, dither="none").palette) / theirs
            )
        if errors:
            spread = f"{geomean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            rows.append([level, len(errors), f"{np.median(errors):.1f}", spread])
    header = ["Level", "Images", "Our error at pngquant's colours", "Our colours over pngquant's"]
    table("The quality scale", header, rows)
