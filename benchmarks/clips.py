"""Compares GIFs with gifski's at an equal score, and measures how busy a clip keeps the cores."""

import collections
import io
import subprocess
import threading
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
from PIL import Image, ImageSequence

import gpumvq
from benchmarks.common import Data, command, table, target
from benchmarks.video import FFMPEG
from gpumvq.backends.native import search
from gpumvq.video import threads

_FPS, _WIDTH, _SCORE = 15, 480, 74
_SCORED_FRAMES = 4, 13, 22, 31, 40
_LOSSY = 0, 30, 42, 55, 70, 85, 100
# These are recorded: the kilobytes and the score of gifski 1.34 at its qualities 90, 95 and 100.
_GIFSKI = {
    "bigbuckbunny": [(2899, 66.5), (3130, 69.7), (3596, 74.5)],
    "bikes": [(1312, 65.4), (1429, 70.6), (2249, 82.5)],
    "fixed_camera": [(867, 70.7), (1071, 74.4), (1689, 85.8)],
}
_FLOORS = {"bigbuckbunny": 0.48, "bikes": 0.57}


def _kilobytes_and_score(frames: list[np.ndarray], **options: int) -> tuple[float, float]:
    gpumvq.animate(frames, file := io.BytesIO(), fps=_FPS, **options)
    shown, until = [], 0
    for frame in ImageSequence.Iterator(Image.open(file)):
        until += frame.info["duration"]
        while (len(shown) + 0.5) * 1000 / _FPS < until:
            shown.append(frame.convert("RGB"))
    scores = [gpumvq.score(frames[number], shown[number]) for number in _SCORED_FRAMES]
    return len(file.getvalue()) / 1e3, float(np.mean(scores))


def _at_score(points: list[tuple[float, float]]) -> float:
    """Returns the kilobytes at the score, or those of the nearest point if none lies beyond."""
    sizes, scores = np.array(sorted(points, key=lambda point: point[1])).T
    return float(np.exp(np.interp(_SCORE, scores, np.log(sizes))))


def against_gifski(data: Data) -> None:
    rows, shares = [], {}
    for clip in (path for path in data.clips() if path.stem in _GIFSKI):
        filters = f"fps={_FPS},scale={_WIDTH}:-2:flags=lanczos"
        raw = "-f", "rawvideo", "-pix_fmt", "rgb24", "-"
        words = command(*FFMPEG, "-t", 3, "-i", clip, "-vf", filters, "-frames:v", 3 * _FPS, *raw)
        pixels = subprocess.run(words, capture_output=True, check=True).stdout
        frames = list(np.frombuffer(pixels, np.uint8).reshape(3 * _FPS, -1, _WIDTH, 3))
        usual = [_kilobytes_and_score(frames, lossy=lossy) for lossy in _LOSSY]
        harder = [_kilobytes_and_score(frames, lossy=lossy, effort=4) for lossy in _LOSSY[1:]]
        theirs = _GIFSKI[clip.stem]
        shares[clip.stem] = _at_score(usual) / _at_score(theirs)
        sizes = f"{shares[clip.stem]:.2f}", f"{_at_score(harder) / _at_score(theirs):.2f}"
        rows.append([clip.stem, *sizes, f"{usual[0][1]:.1f}", theirs[-1][1]])
    header = ["Clip", "Size", "Size at effort 4", "Our best score", "Its best score"]
    table(f"GIF at a score of {_SCORE}, against gifski 1.34", header, rows)
    for name in shares.keys() & _FLOORS:
        target(f"{name}: share of gifski's bytes", shares[name], most=_FLOORS[name])


def _stage_seconds(job: Callable[[], object]) -> list[float]:
    """Returns the processor time of each stage's own thread, less its turns at the bands."""
    seconds: dict[int, float] = collections.defaultdict(float)

    def counted(function: Callable[..., None], sign: int) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            started = time.thread_time()
            function(*arguments)
            seconds[threading.get_native_id()] += sign * (time.thread_time() - started)

        return call

    with (
        mock.patch.object(threads, "_run_into", counted(threads._run_into, 1)),
        mock.patch.object(search, "run_in_parallel", counted(search.run_in_parallel, -1)),
    ):
        counted(job, 1)()
    return list(seconds.values())


def cores_busy(data: Data) -> None:
    photo = np.asarray(Image.open(data.photos()[-1]).convert("RGB").resize((1920, 1480)))
    pan = [photo[top : top + 1080] for top in range(0, 400, 10)]

    def once() -> tuple[float, float, float]:
        started, used = time.perf_counter(), time.process_time()
        stages = _stage_seconds(lambda: gpumvq.animate(pan, io.BytesIO()))
        seconds, used = time.perf_counter() - started, time.process_time() - used
        return len(pan) / seconds, used / seconds, max(stages) / used

    rate, busy, share = np.median([once() for _ in range(data.repeats)], axis=0)
    print(f"\n- a 1080p pan from arrays to GIF: {rate:.1f} frames a second")
    target("cores busy", busy, 1.85)
    target("the largest stage's share, outside the bands", share, most=0.15)
