"""Compares gpumvq with pngquant on the corpus's ordinary PNGs, both with --strip."""

import shlex
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import oxipng
from PIL import Image

import gpumvq
from benchmarks.common import Data, command, geomean, race, table, target
from gpumvq.machine import cores

_TARGET_SCORE = 90


def _convert_folder(tool: str, files: list[Path], output: Path, *flags: object) -> None:
    """Converts all the files on all cores. One that misses a quality is left out."""
    output.mkdir(exist_ok=True)
    if tool == "gpumvq":
        words = command("gpumvq", "quantize", *files, "-o", output, "-f", "--strip", *flags)
        status = subprocess.run(words, capture_output=True, check=False).returncode
        assert status in (0, 99)
        return
    words = command("pngquant", "-f", "--strip", *flags, "-o", output / "{}", "{}")
    line = f"xargs -P {cores()} -I {{}} {shlex.join(words)}"
    names = "\n".join(file.name for file in files).encode()
    subprocess.run(line, shell=True, input=names, cwd=files[0].parent, check=False)


def _sizes_and_scores(files: list[Path], output: Path) -> np.ndarray:
    outputs = [output / file.name for file in files]
    return np.array(
        [[path.stat().st_size for path in outputs], [*map(gpumvq.score, files, outputs)]]
    )


def measure(data: Data) -> None:
    if not (files := data.held_out("ordinary")):
        print("\nThe benchmark of ordinary PNGs needs --corpus.")
        return
    jobs = {
        "pngquant": ("pngquant",),
        "defaults": ("gpumvq",),
        "score": ("gpumvq", "--score", _TARGET_SCORE),
        "their quality": ("pngquant", "--quality", "65-80"),
        "quality": ("gpumvq", "--quality", "65-80"),
    }
    seconds = race(
        {
            name: partial(_convert_folder, tool, files, data.scratch / name, *flags)
            for name, (tool, *flags) in jobs.items()
        },
        data.repeats,
    )
    theirs, ours, scored = (
        _sizes_and_scores(files, data.scratch / name) for name in list(jobs)[:3]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_rich = np.array([not Image.open(file).convert("RGBA").getcolors() for file in files])
    reaches = is_rich & (scored[1] >= _TARGET_SCORE)
    shares, score_shares = ours[0] / theirs[0], (scored[0] / theirs[0])[reaches]
    outputs = (data.scratch / "defaults" / file.name for file in files)
    packed = [len(oxipng.optimize_from_memory(path.read_bytes(), level=4)) for path in outputs]
    leads = ours[1] - theirs[1]
    rows = [
        ["defaults", len(files), f"{geomean(shares):.3f}", f"{shares.max():.2f}"],
        ["--score 90", reaches.sum(), f"{geomean(score_shares):.3f}", f"{score_shares.max():.2f}"],
    ]
    table("Ordinary PNGs, against pngquant", ["Job", "Files", "Size", "Worst size"], rows)
    print(f"- the worst lead in score: {leads.min():+.1f}")
    target("defaults: share of pngquant's bytes", geomean(shares), most=0.89)
    target("defaults: the same, summed", ours[0].sum() / theirs[0].sum(), most=0.89)
    target("defaults: mean lead in score", leads.mean(), 0)
    target("share of the files over 1.05 of pngquant's", (shares > 1.05).mean(), most=0.01)
    target("what oxipng then takes off", 1 - geomean(packed / ours[0]), most=0.01)
    target("--score 90: share of pngquant's bytes", geomean(score_shares), most=0.62)
    target("--score 90: time against defaults", seconds["score"] / seconds["defaults"], most=4)
    target("the folder's speed", seconds["pngquant"] / seconds["defaults"], 1.5)
    target("the same with --quality 65-80", seconds["their quality"] / seconds["quality"], 1)
