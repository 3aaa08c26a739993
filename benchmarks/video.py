"""`gpumvq video` beside ffmpeg's palettegen and paletteuse, whole command against whole command."""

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
FFMPEG = "ffmpeg", "-v", "error", "-y"
PALETTE_FILTER = "split[a][b];[a]palettegen[p];[b][p]paletteuse"
_STILL, _MOVED = 1, 24  # levels of change from one frame to the next
_SWSCALE = "lanczos+accurate_rnd+full_chroma_int"  # With less, the reference has blocky chroma.


def _judge(clip: Path, gif: Path) -> tuple[float, float, float]:
    """The score of every 16th frame; then flicker and stain, in levels, over all frames.

    Flicker is how much the shown pixels change where the source does not. Stain is how much
    further from the source they are just after something has passed than they are elsewhere.
    """
    frames, until, pairs = ImageSequence.Iterator(Image.open(gif)), 0, []
    flicker, passed, elsewhere = [], [], []
    before = shown_before = moved = None
    with av.open(str(clip)) as container:
        for number, frame in enumerate(container.decode(video=0)):
            while until <= (number + 0.5) * 1000 / _FPS:
                image = next(frames)
                until += image.info["duration"]
            pictures = frame.to_image(), image.convert("RGB")
            if number % 16 == 0:
                pairs.append((gif.with_name(f"a{number}.bmp"), gif.with_name(f"b{number}.bmp")))
                for picture, path in zip(pictures, pairs[-1], strict=True):
                    picture.save(path)
            source, shown = (np.asarray(p.convert("L"), np.int16) for p in pictures)
            if before is not None:
                change = np.abs(source - before)
                still = change <= _STILL
                flicker.append(np.abs(shown - shown_before)[still])
                if moved is not None:
                    error = np.abs(shown - source)
                    passed.append(error[still & moved])
                    elsewhere.append(error[still & ~moved])
                moved = change > _MOVED
            before, shown_before = source, shown
    means = [
        sum(p.sum() for p in parts) / max(sum(map(len, parts)), 1)
        for parts in (flicker, passed, elsewhere)
    ]
    return float(np.mean(ssimulacra2(pairs))), means[0], means[1] - means[2]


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
        lossless = "-an", "-vf", f"fps={_FPS},scale=640:-2:flags={_SWSCALE}", "-c:v", "ffv1"
        run(*FFMPEG, "-t", 8, "-i", source, *lossless, "-pix_fmt", "bgr0", clip)
        jobs = {
            "ours": partial(run, "gpumvq", "video", clip, "-o", ours, "-f"),
            "theirs": partial(run, *FFMPEG, "-i", clip, "-vf", PALETTE_FILTER, theirs),
        }
        seconds, judged = race(jobs, data.repeats), [_judge(clip, gif) for gif in (ours, theirs)]
        megabytes = [gif.stat().st_size / 1e6 for gif in (ours, theirs)]
        sides = zip(seconds.values(), megabytes, judged, strict=True)
        cells = [f"{s:.1f} s, {size:.1f} MB, {marks[0]:.1f}" for s, size, marks in sides]
        motion = [f"{judged[0][mark]:.2f}, {judged[1][mark]:.2f}" for mark in (1, 2)]
        rows.insert(0, [source.stem, *cells, *motion])
        speeds.append(seconds["theirs"] / seconds["ours"])
        sizes.append(megabytes[0] / megabytes[1])
        leads.append(judged[0][0] - judged[1][0])
    header = ["Clip", "gpumvq", "ffmpeg", "Flicker: ours, its", "Stain: ours, its"]
    table("Clips to GIF: time, size, score", header, rows)
    target("speed against ffmpeg", geomean(speeds), 4)
    target("share of its bytes", geomean(sizes), most=0.75)
    target("least lead in score", min(leads), 0)

    long = data.scratch / "long.mkv"
    run(*FFMPEG, "-stream_loop", 9, "-i", clip, "-c", "copy", long)
    peaks = [
        _peak_megabytes("gpumvq", "video", source, "-o", ours, "-f") for source in (clip, long)
    ]
    target(
        f"memory for ten times the length, from {peaks[0]:.0f} MB", peaks[1] / peaks[0], most=1.2
    )


def scaling(data: Data) -> None:
    """The everyday job: the first 8 s of an MP4, at 15 fps and 480 wide."""
    gif, speeds, sizes = data.scratch / "out.gif", {}, {}
    theirs = data.scratch / "theirs.gif"
    filters = f"fps=15,scale=480:-1:flags=lanczos,{PALETTE_FILTER}"
    flags = "--duration", 8, "--fps", 15, "--width", 480
    for clip in (path for path in data.clips() if path.suffix == ".mp4"):
        jobs = {
            "ours": partial(run, "gpumvq", "video", clip, "-o", gif, "-f", *flags),
            "theirs": partial(run, *FFMPEG, "-t", 8, "-i", clip, "-vf", filters, theirs),
        }
        seconds = race(jobs, data.repeats)
        speeds[clip.stem] = seconds["theirs"] / seconds["ours"]
        sizes[clip.stem] = gif.stat().st_size / theirs.stat().st_size
    if speeds:
        rows = [[name, f"{speeds[name]:.1f}×", f"{sizes[name]:.2f}"] for name in speeds]
        table("MP4 to GIF against ffmpeg", ["Clip", "Speed", "Size"], rows)
        target("speed against ffmpeg, scaling", geomean(speeds.values()), 3.3)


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
