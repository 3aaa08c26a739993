"""Small jobs that take every path, and the hashes of their outputs.

A change that is not meant to alter a picture must leave every hash as it is. After one that is,
`python -m tests.pinned` writes the hashes anew. What another library encodes or decodes may differ
between its releases, so inputs are drawn or scaled here, and outputs are hashed as pixels.
"""

import functools
import hashlib
import io
import json
from pathlib import Path

import numpy as np

import gpumvq
from benchmarks import drawn
from tests.pictures import COFFEE, DITHERS, decoded, disc, encoded, landscape
from tests.video.clips import play, sprites

HASHES = Path(__file__).with_name("pinned.json")


@functools.cache
def coffee(step=3):
    return decoded(COFFEE)[::step, ::step]


def pan():
    return [coffee(2)[:96, 4 * step : 4 * step + 128] for step in range(6)]


def quantized(pixels, **options):
    result = gpumvq.quantize(pixels, **options)
    return [result.palette, result.indices]


def compressed(image, **options):
    return [decoded(gpumvq.compress(image, **options), "RGBA")]


def animated(frames, **options):
    file = io.BytesIO()
    gpumvq.animate(list(frames), file, **options)
    return list(play(file))


def fitted():
    quantizer = gpumvq.Quantizer(32).fit([coffee(), landscape(90, 60)])
    return [quantizer.quantize(coffee()).to_array()]


def steady(**options):
    return [result.to_array() for result in gpumvq.Quantizer(64, **options).frames(pan())]


INKS = "black,white,red,yellow"
JOBS = {
    **{f"dither {name}": lambda name=name: quantized(coffee(), dither=name) for name in DITHERS},
    **{
        f"inks, {name}": lambda name=name: quantized(coffee(), palette=INKS, dither=name)
        for name in DITHERS
    },
    "sampled histogram": lambda: quantized(np.tile(coffee(1), (2, 2, 1))),
    "tree": lambda: quantized(coffee(), colors=32, method="tree", dither="none"),
    "srgb": lambda: quantized(coffee(), colors=16, space="srgb"),
    "wide indices": lambda: quantized(coffee(), colors=1000),
    "numpy": lambda: quantized(coffee(6), colors=16, backend="numpy"),
    "alpha": lambda: quantized(disc(), colors=32),
    "matte": lambda: quantized(disc(), matte="white"),
    "keep": lambda: quantized(coffee(), colors=16, keep="0f0"),
    "posterize": lambda: quantized(coffee(), posterize="rgb565"),
    "quality": lambda: quantized(coffee(), quality=60),
    "fit": fitted,
    "frames": steady,
    "frames, ordered": lambda: steady(dither="ordered"),
    "rgb2ind": lambda: list(gpumvq.rgb2ind(coffee(), 0.25)),
    **{
        f"effort {effort}": lambda effort=effort: compressed(coffee(1), effort=effort)
        for effort in range(1, 6)
    },
    **{
        f"format {name}": lambda name=name: compressed(coffee(), format=name)
        for name in ("gif", "tiff", "webp", "bmp")
    },
    **{
        f"graphic {draw.__name__}": lambda draw=draw: compressed(draw().pixels)
        for draw in (drawn.heat_map, drawn.sprites, drawn.marks, drawn.even_alpha)
    },
    "few colours": lambda: compressed(coffee(1), colors=16),
    "grey": lambda: compressed(encoded(coffee()[:, :, 1]), colors=16),
    "not exact": lambda: compressed(gpumvq.compress(coffee()), exact=False, lossy=60),
    **{
        f"clip {name}": lambda name=name: animated(pan(), format=name)
        for name in ("gif", "apng", "webp")
    },
    "clip, lossy 0": lambda: animated(pan(), lossy=0),
    "clip, effort 4": lambda: animated(pan(), effort=4),
    "clip, transparent": lambda: animated(sprites(6), bounce=True),
}


def hash_of(name):
    digest = hashlib.sha256()
    for array in JOBS[name]():
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    HASHES.write_text(json.dumps({name: hash_of(name) for name in JOBS}, indent=2) + "\n")
