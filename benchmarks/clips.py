"""Compares GIFs with gifski's at an equal score, and measures how busy a clip keeps the cores."""

import io
import subprocess
import time

import numpy as np
from PIL import Image, ImageSequence

import gpumvq
from benchmarks.common import Data, command, table, target
from benchmarks.video import FFMPEG

_FPS, _WIDTH, _SCORE = 15, 480, 74
_SCORED_FRAMES = 4, 13, 22, 31, 40
_LOSSY = 0, 30, 42, 55, 70, 85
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
        filters = f"fps={_FPS},scale={_WIDTH}:-2:flags=lanczos+accurate_rnd+full_chroma_int"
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


def cores_busy(data: Data) -> None:
    photo = np.asarray(Image.open(data.photos()[-1]).convert("RGB").resize((1920, 1480)))
    pan = [photo[top : top + 1080] for top in range(0, 400, 10)]
    started, used = time.perf_counter(), time.process_time()
    gpumvq.animate(pan, io.BytesIO())
    seconds = time.perf_counter() - started
    print(f"\n- a 1080p pan from arrays to GIF: {len(pan) / seconds:.1f} frames a second")
    target("cores busy", (time.process_time() - used) / seconds, 1.85)
