"""Squared error and time of every quantizer, undithered and in sRGB."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import gpumvq
from benchmarks import peers
from benchmarks.common import Data, geomean, load, present_backends, run, table, target

_PNGQUANT = "pngquant --nofs (file to file)"


def _jobs(path: Path, colors: int, scratch: Path) -> dict[str, Callable[[], peers.Indexed]]:
    pixels, output = load(path), scratch / "pngquant.png"

    def ours(**options: str) -> peers.Indexed:
        result = gpumvq.quantize(pixels, colors, space="srgb", dither="none", **options)
        return result.indices, result.palette

    def pngquant() -> peers.Indexed:
        run("pngquant", "--nofs", "-f", "-o", output, colors, path)
        image = Image.open(output)
        return np.asarray(image), np.reshape(image.getpalette(), (-1, 3))

    rgba, image = peers.rgba_bytes(pixels), Image.fromarray(pixels)
    return {
        **{f"gpumvq {name}": partial(ours, backend=name) for name in present_backends()},
        "gpumvq, method tree": partial(ours, method="tree"),
        _PNGQUANT: pngquant,
        "libimagequant": partial(peers.libimagequant, rgba, pixels.shape, colors, 0),
        "Pillow median cut": partial(peers.pillow, image, colors, "MEDIANCUT"),
        "Pillow fast octree": partial(peers.pillow, image, colors, "FASTOCTREE"),
        "DIPlib partitioning": partial(
            peers.dip, pixels, colors, 64, "MinimumVariancePartitioning"
        ),
        "k-means (scikit-learn)": partial(peers.k_means, pixels, colors),
    }


def measure(data: Data) -> None:
    errors: dict[tuple[str, int], list[float]] = {}
    seconds: dict[tuple[str, int], list[float]] = {}
    for colors in (16, 256):
        for path in data.small():
            pixels = load(path)
            for name, job in _jobs(path, colors, data.scratch).items():
                started = time.perf_counter()
                indices, palette = job()
                seconds.setdefault((name, colors), []).append(time.perf_counter() - started)
                palette = palette if len(palette) else peers.with_means(pixels, indices)[1]
                error = np.mean((palette[indices].astype(float) - pixels) ** 2)
                errors.setdefault((name, colors), []).append(error)

    def share(name: str, colors: int) -> float:
        return geomean(errors[name, colors]) / geomean(errors[_PNGQUANT, colors])

    table(
        "Squared error, as a share of pngquant's",
        ["Quantizer", "16 colours", "ms", "256 colours", "ms"],
        [
            [
                name,
                *(
                    c
                    for k in (16, 256)
                    for c in (f"{share(name, k):.3f}", f"{geomean(seconds[name, k]) * 1e3:.0f}")
                ),
            ]
            for name in dict.fromkeys(name for name, _ in errors)
        ],
    )
    for colors in (16, 256):
        target(f"squared error at {colors} colours", share("gpumvq numpy", colors), most=0.785)
