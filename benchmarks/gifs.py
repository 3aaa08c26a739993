"""Shrinking GIFs beside gifsicle: a terminal, a plot, and what ffmpeg makes of the clips."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageSequence

from benchmarks.common import Data, geomean, run, ssimulacra2, table, target
from benchmarks.video import FFMPEG, PALETTE_FILTER

_THEIR_LOSSY = 30, 80
_OUR_LOSSY = 30, 45, 52, 56, 60, 64, 68, 76, 80, 88, 100
_SCORED_FRAMES = 5


_ON_DARK = (220, 220, 220), (130, 200, 110), (110, 160, 240), (235, 190, 90), (235, 110, 110)
_ON_LIGHT = (40, 40, 40), (0, 120, 40), (30, 80, 200), (160, 100, 0), (190, 30, 60)
_GREENS = (60, 255, 90), (40, 190, 70), (170, 255, 170), (30, 140, 60), (250, 250, 120)
# Each terminal has a font, its size, a background and five inks.
_TERMINALS = [
    ("DejaVuSansMono.ttf", 14, (30, 30, 38), _ON_DARK),
    ("DejaVuSansMono-Bold.ttf", 13, (0, 43, 54), _ON_DARK),
    ("DejaVuSansMono.ttf", 16, (253, 246, 227), _ON_LIGHT),
    ("DejaVuSerif.ttf", 15, (255, 255, 255), _ON_LIGHT),
    ("DejaVuSans.ttf", 12, (0, 0, 0), _GREENS),
    ("DejaVuSans-Bold.ttf", 15, (48, 10, 36), _ON_DARK),
]


def terminal(number: int) -> Iterator[Image.Image]:
    """Yields coloured lines that come a few at a time, and scroll."""
    name, size, background, inks = _TERMINALS[number]
    font = ImageFont.truetype(name, size)
    words = ["build", "passed", "src/main.c", "warning:", "0x7f3a", "[ 42%]", "linking", "test_io"]
    random = np.random.default_rng(number)
    lines = [random.integers(0, len(words), random.integers(2, 8)) for _ in range(80)]
    for shown in range(2, len(lines), 2):
        frame = Image.new("RGB", (640, 360), background)
        draw = ImageDraw.Draw(frame)
        for row, line in enumerate(lines[:shown][-19:]):
            left = 8.0
            for word in line:
                draw.text((round(left), 8 + 18 * row), words[word], inks[word % 5], font)
                left += font.getlength(words[word] + " ")
        yield frame


def plot() -> Iterator[Image.Image]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6))
    canvas = FigureCanvasAgg(figure)
    lines, field = figure.subplots(1, 2)
    x = np.linspace(0, 6, 120)
    for time in np.linspace(0, 3, 30):
        lines.clear()
        field.clear()
        for mode in range(1, 4):
            lines.plot(x, np.sin(mode * x - time) / mode, label=f"mode {mode}")
        lines.set(ylim=(-1.2, 1.2), title=f"t = {time:.2f}")
        lines.legend(loc="lower left")
        field.imshow(np.sin(x - time) * np.cos(x[:, None] + time / 2), vmin=-1, vmax=1)
        canvas.draw()
        yield Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")


def inputs(data: Data) -> Iterator[Path]:
    drawings = {f"terminal {number + 1}": terminal(number) for number in range(len(_TERMINALS))}
    for name, (first, *rest) in (drawings | {"plot": plot()}).items():
        drawn, gif = data.scratch / "drawn.apng", data.scratch / f"{name}.gif"
        first.save(drawn, save_all=True, append_images=rest, duration=100, compress_level=1)
        run(*FFMPEG, "-i", drawn, "-vf", PALETTE_FILTER, gif)
        yield gif
    for clip in data.clips():
        gif = data.scratch / f"{clip.stem}.gif"
        filters = f"fps=10,scale=400:-1:flags=lanczos,{PALETTE_FILTER}"
        run(*FFMPEG, "-t", 4, "-i", clip, "-vf", filters, gif)
        yield gif


def _frames_at(path: Path, shares: np.ndarray) -> list[Image.Image]:
    frames, delays = [], []
    for frame in ImageSequence.Iterator(Image.open(path)):
        frames.append(frame.convert("RGB"))
        delays.append(frame.info["duration"])
    ends = list(itertools.accumulate(delays))
    return [frames[number] for number in np.searchsorted(ends, shares * ends[-1] + 1)]


def score(source: Path, output: Path) -> float:
    """The mean of what the two show at some moments."""
    shares = (np.arange(_SCORED_FRAMES) + 0.55) / _SCORED_FRAMES
    sides = []
    for side, path in (("a", source), ("b", output)):
        sides.append([output.with_name(f"{side}{number}.bmp") for number in range(len(shares))])
        for frame, file in zip(_frames_at(path, shares), sides[-1], strict=True):
            frame.save(file)
    return float(np.mean(ssimulacra2(list(zip(*sides, strict=True)))))


def measure(data: Data) -> None:
    output = data.scratch / "small.gif"
    rows, shares = [], []
    for source in inputs(data):
        theirs = []
        for lossy in _THEIR_LOSSY:
            run("gifsicle", "-O3", f"--lossy={lossy}", source, "-o", output)
            theirs.append((output.stat().st_size, score(source, output)))
        ours = []
        for lossy in _OUR_LOSSY:
            run("gpumvq", "video", source, "-o", output, "-f", "--no-exact", "--lossy", lossy)
            ours.append((output.stat().st_size, score(source, output), lossy))
            if lossy and ours[-1][1] < min(mark for _, mark in theirs):
                break
        cells = []
        for size, mark in theirs:
            best = min((one for one in ours if one[1] >= mark), default=ours[0])
            shares.append(best[0] / size)
            cells.append(f"{size / 1e3:.0f} kB, {mark:.1f}")
            cells.append(f"{shares[-1]:.2f}, {best[1]:.1f} at {best[2]}")
        rows.append([source.stem, *cells])
    header = ["GIF", "gifsicle at 30", "Our share, score", "gifsicle at 80", "Our share, score"]
    table("gifsicle -O3 --lossy, and our smallest file that scores no lower", header, rows)
    target("the largest share of gifsicle's bytes", max(shares), most=1)
    target("share of gifsicle's bytes", geomean(shares), most=1)


def webp(data: Data) -> None:
    """Both formats at defaults, from the clips and the drawn frames."""
    truth = data.scratch / "truth.webp"
    rows, shares = [], []
    for clip in data.clips():
        size = "-vf", "fps=10,scale=400:-1:flags=lanczos", "-pix_fmt", "bgra"
        run(*FFMPEG, "-t", 4, "-i", clip, *size, "-lossless", 1, "-compression_level", 0, truth)
        found = []
        for output in (data.scratch / "out.gif", data.scratch / "out.webp"):
            run("gpumvq", "video", truth, "-o", output, "-f")
            found.append((output.stat().st_size, score(truth, output)))
        shares.append(found[1][0] / found[0][0])
        rows.append([clip.stem, f"{shares[-1]:.2f}", f"{found[1][1] - found[0][1]:+.1f}"])
    table("WebP beside our own GIF", ["Clip", "Share of its bytes", "Lead"], rows)
    target("the largest share of our GIF's bytes", max(shares, default=0), most=1)
