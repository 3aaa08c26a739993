"""Times `quantize` and `Quantizer.frames` against an earlier release, in the same run.

Each release runs this file as a script, so it imports nothing else of the benchmarks at its top.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

import gpumvq

if TYPE_CHECKING:
    from benchmarks.common import Data

_SIZES = {"1080p": (1920, 1080), "4K": (3840, 2160)}
_FRAMES = 30
_TURNS = 3  # of each release at each input, for each of the benchmark's repeats


def _job(kind: str, path: str) -> Callable[[], object]:
    if kind in _SIZES:
        import av

        with av.open(path) as clip:
            decoded = zip(range(_FRAMES), clip.decode(video=0), strict=False)
            frames = [f.reformat(*_SIZES[kind], "rgb24").to_ndarray().copy() for _, f in decoded]
        return lambda: sum(1 for _ in gpumvq.Quantizer(backend="native").frames(frames))
    pixels = np.asarray(Image.open(path).convert("RGB"))
    return lambda: gpumvq.quantize(pixels, backend="native")


def _serve() -> None:
    """Reads a kind of job and a path from each line, and answers with the seconds it takes."""
    last, job = None, None
    for line in sys.stdin:
        if job is None or line != last:
            last, job = line, _job(*json.loads(line))
        started = time.perf_counter()
        job()
        print(time.perf_counter() - started, flush=True)


def _speed(releases: list["subprocess.Popen[str]"], kind: str, path: Path, turns: int) -> float:
    """Returns the median of the first release's time over the second's."""
    seconds = np.empty((turns, len(releases)))
    for turn, number in np.ndindex(seconds.shape):
        release = releases[number]
        print(json.dumps([kind, str(path.resolve())]), file=release.stdin, flush=True)
        seconds[turn, number] = float(release.stdout.readline())
    return float(np.median(seconds[:, 0] / seconds[:, 1]))


def measure(data: "Data") -> None:
    from benchmarks.common import geomean, table, target

    if not data.earlier:
        sys.exit("this benchmark needs --earlier, a Python that has an earlier release")
    clips = [path for path in data.clips() if path.suffix == ".mp4"]
    inputs = dict.fromkeys(_SIZES, clips) | {"large": data.photos(), "small": data.small()}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([data.earlier, "-I", __file__], **pipes) as earlier,
        subprocess.Popen([sys.executable, "-I", __file__], **pipes) as present,
    ):
        speeds = {
            kind: [_speed([earlier, present], kind, p, _TURNS * data.repeats) for p in paths]
            for kind, paths in inputs.items()
        }
    rows = [[kind, f"{geomean(own):.2f}×", f"{min(own):.2f}×"] for kind, own in speeds.items()]
    table("Frames and photos, against the earlier release", ["Input", "Speed", "Worst"], rows)
    for kind, own in speeds.items():
        target(f"{kind}: speed", geomean(own), 1.5 if kind in _SIZES else 1)


if __name__ == "__main__":
    _serve()
