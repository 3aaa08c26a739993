"""Fits the quality scale to pngquant's: at one level, both should take as many colours."""

import functools
import subprocess

import numpy as np
from PIL import Image

import gpumvq
from benchmarks import web
from benchmarks.common import Data, command, geomean, load, run, table, target
from gpumvq import backends
from gpumvq.color import pack
from gpumvq.palette import quality
from gpumvq.palette.histogram import take_sample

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
            tile = backend.load(pixels)
            sample = take_sample(functools.partial(backend.histogram, tile), tile.size)
            colors = pack(gpumvq.quantize(pixels, theirs, dither="none").palette)
            errors.append(quality.rms_error(backend, sample, colors))
            ratios.append(
                len(gpumvq.quantize(pixels, quality=level, dither="none").palette) / theirs
            )
        if errors:
            spread = f"{geomean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            rows.append([level, len(errors), f"{np.median(errors):.1f}", spread])
    header = ["Level", "Images", "Our error at pngquant's colours", "Our colours over pngquant's"]
    table("The quality scale", header, rows)


def floors(data: Data) -> None:
    """`--quality 65-80`, as scripts have it: what is refused, and how the rest compares."""
    paths = [*data.small(), *(path for kind in web.FLOORS for path in data.web(kind))]
    refused, pairs = 0, []
    for number, path in enumerate(paths):
        files = [data.scratch / f"{side}{number}.png" for side in "ab"]
        for program, file in zip((["gpumvq", "quantize"], ["pngquant"]), files, strict=True):
            subprocess.run(command(*program, "-Q", "65-80", "-o", file, path), capture_output=True)
        if files[1].exists():
            refused += not files[0].exists()
            pairs += [(path, *files)] if files[0].exists() else []
    sources, ours, theirs = zip(*pairs, strict=True)
    print(f"\n### --quality 65-80 on {len(paths)} images\n")
    accepted = len(pairs) + refused
    target(f"share refused of the {accepted} that pngquant takes", refused / accepted, most=0.04)
    target("share of its bytes", geomean(web.sizes(ours) / web.sizes(theirs)), most=1)
    target("lead in score", np.mean(web.scores(sources, ours) - web.scores(sources, theirs)), 0)
