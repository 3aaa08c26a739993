"""Compares gpumvq with libvips from a camera's JPEG to a PNG for the web, as whole commands."""

from functools import partial

import numpy as np
from PIL import Image, ImageOps

import gpumvq
from benchmarks.common import Data, geomean, race, run, table, target

_WIDTH = 1200
_LIBVIPS = (
    "import pyvips, sys;"
    f"image = pyvips.Image.thumbnail(sys.argv[1], {_WIDTH}, height=10**6);"
    "image.pngsave(sys.argv[2], palette=True)"
)


def measure(data: Data) -> None:
    ours, theirs = data.scratch / "ours.png", data.scratch / "theirs.png"
    rows, speeds, shares, leads = [], [], [], []
    for jpeg in data.photos():
        jobs = {
            "ours": partial(run, "gpumvq", "quantize", jpeg, "--width", _WIDTH, "-f", "-o", ours),
            "theirs": partial(run, "python", "-c", _LIBVIPS, jpeg, theirs),
        }
        seconds = race(jobs, data.repeats)
        whole = ImageOps.exif_transpose(Image.open(jpeg))
        # Each is held against the whole photo, scaled to its size by Pillow's Lanczos.
        scores = [
            gpumvq.score(whole.resize(Image.open(path).size, Image.Resampling.LANCZOS), path)
            for path in (ours, theirs)
        ]
        speeds.append(seconds["theirs"] / seconds["ours"])
        shares.append(ours.stat().st_size / theirs.stat().st_size)
        leads.append(scores[0] - scores[1])
        rows.append([jpeg.stem, f"{speeds[-1]:.1f}×", f"{shares[-1]:.2f}", f"{leads[-1]:+.1f}"])
    table(
        "JPEG to a PNG 1,200 wide, against libvips", ["Photo", "Speed", "Size", "Score gain"], rows
    )
    target("thumbnails: speed", geomean(speeds), 2.3)
    target("thumbnails: the largest share of its bytes", max(shares), most=1)
    target("thumbnails: least lead", float(np.min(leads)), 0)
