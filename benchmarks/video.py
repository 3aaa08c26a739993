"""`gpumvq video` beside ffmpeg's palettegen and paletteuse, whole command against whole command."""

import itertools
import subprocess
import time
from functools import partial
from pathlib import Path

import av
import numpy as np
import psutil
from PIL import Image, ImageSequence

import gpumvq
from benchmarks.common import (
    Data,
    command,
    geomean,
    present_backends,
    race,
    run,
    ssimulacra2,
    table,
    target,
)

_FPS = 20
_FFMPEG = "ffmpeg", "-v", "error", "-y"
_PALETTE_FILTER = "split[a][b];[a]palettegen[p];[b][p]paletteuse"


def _score(clip: Path, gif: Path) -> float:
    """The mean SSIMULACRA2 of what the GIF shows at the middle of every 16th source frame."""
    shown, until, pairs = ImageSequence.Iterator(Image.open(gif)), 0, []
    with av.open(str(clip)) as container:
        for number, frame in itertools.islice(enumerate(container.decode(video=0)), 0, None, 16):
            while until <= (number + 0.5) * 1000 / _FPS:
                image = next(shown)
                until += image.info["duration"]
            pairs.append(
                (gif.with_name(f"source{number}.bmp"), gif.with_name(f"shown{number}.bmp"))
            )
            frame.to_image().save(pairs[-1][0])
            image.convert("RGB").save(pairs[-1][1])
    return float(np.mean(ssimulacra2(pairs)))


def _peak_megabytes(*words: object) -> float:
    process, peak = psutil.Popen(command(*words), stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    assert process.returncode == 0
    return peak / 1e6


def measure(data: Data) -> None:
    if not data.clips():
        print("\nThe video benchmark needs a data folder with clips in video/.")
        return
    rows, speeds, sizes, leads = [], [], [], []
    clip, ours, theirs = (data.scratch / name for name in ("clip.mkv", "ours.gif", "theirs.gif"))
    for source in reversed(data.clips()):
        lossless = "-an", "-vf", f"fps={_FPS},scale=640:-2:flags=lanczos", "-c:v", "ffv1"
        run(*_FFMPEG, "-t", 8, "-i", source, *lossless, "-pix_fmt", "bgr0", clip)
        jobs = {
            "ours": partial(run, "gpumvq", "video", clip, "-o", ours, "-f"),
            "theirs": partial(run, *_FFMPEG, "-i", clip, "-vf", _PALETTE_FILTER, theirs),
            "decoding": partial(run, *_FFMPEG, "-i", clip, "-f", "null", "-"),
        }
        seconds, scores = race(jobs, data.repeats), [_score(clip, gif) for gif in (ours, theirs)]
        megabytes = [gif.stat().st_size / 1e6 for gif in (ours, theirs)]
        sides = zip((seconds["ours"], seconds["theirs"]), megabytes, scores, strict=True)
        cells = [f"{s:.1f} s, {size:.1f} MB, {score:.1f}" for s, size, score in sides]
        rows.insert(0, [source.stem, *cells, f"{seconds['decoding']:.1f} s"])
        speeds.append(seconds["theirs"] / seconds["ours"])
        sizes.append(megabytes[0] / megabytes[1])
        leads.append(scores[0] - scores[1])
    table("Clips to GIF: time, size, score", ["Clip", "gpumvq", "ffmpeg", "Decoding alone"], rows)
    target("speed against ffmpeg", geomean(speeds), 4)
    target("share of its bytes", geomean(sizes), most=0.75)
    target("least lead in score", min(leads), 0)

    long = data.scratch / "long.mkv"
    run(*_FFMPEG, "-stream_loop", 9, "-i", clip, "-c", "copy", long)
    peaks = [
        _peak_megabytes("gpumvq", "video", source, "-o", ours, "-f") for source in (clip, long)
    ]
    target(
        f"memory for ten times the length, from {peaks[0]:.0f} MB", peaks[1] / peaks[0], most=1.2
    )


def frame_rates(data: Data) -> None:
    """`Quantizer.frames` alone, on a pan across a photo and on a still with a moving patch."""
    rows = []
    for name, (width, height) in (("1080p", (1920, 1080)), ("4K", (3840, 2160))):
        photo = np.asarray(
            Image.open(data.photos()[-1]).convert("RGB").resize((width, height + 400))
        )
        pan = [photo[top : top + height] for top in range(0, 400, 10)]
        still = [pan[0].copy() for _ in pan]
        for number, frame in enumerate(still):
            frame[:300, 20 * number : 20 * number + 300] = photo[-300:, :300]
        for backend in present_backends():
            count, quantizer = (
                4 if backend == "numpy" else len(pan),
                gpumvq.Quantizer(backend=backend),
            )
            jobs = {
                scene: lambda q=quantizer, frames=frames[:count]: sum(1 for _ in q.frames(frames))
                for scene, frames in (("pan", pan), ("still", still))
            }
            rows.append(
                [name, backend, *(f"{count / s:.3g}" for s in race(jobs, data.repeats).values())]
            )
    table(
        "Quantizer.frames, frames a second", ["Size", "Back end", "A pan", "A moving patch"], rows
    )
