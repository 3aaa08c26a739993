"""Bytes, scores and time on what people put on the web, beside pngquant and oxipng."""

import shutil
import subprocess
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from benchmarks.common import (
    Data,
    butteraugli,
    command,
    geomean,
    race,
    run,
    ssimulacra2,
    table,
    target,
)
from gpumvq.machine import cores

# The most bytes, as a share of pngquant's, and the least lead in score.
FLOORS = {"photos": (0.66, 3.9), "screens": (0.74, 1.8), "art": (0.82, 0.4), "icons": (0.71, 0.9)}
_PAGES = (26, 26, 26), (230, 230, 230)  # a picture with alpha is scored on both
_MATCHING_LOSSY = 45  # where photos score as pngquant's do


def _ours(paths: Sequence[Path], folder: Path, *flags: Any) -> list[Path]:
    folder.mkdir(exist_ok=True)
    run("gpumvq", "quantize", *paths, "-o", folder, "--ext", ".png", "-f", *flags)
    return [folder / path.name for path in paths]


def _pngquant(paths: Sequence[Path], folder: Path, colors: int = 256) -> list[Path]:
    folder.mkdir(exist_ok=True)
    copies = [Path(shutil.copy(path, folder)) for path in paths]
    each = command("pngquant", "-f", "--ext", ".png", colors)
    names = "\0".join(map(str, copies)).encode()
    subprocess.run(["xargs", "-0", "-n1", f"-P{cores()}", *each], input=names, check=True)
    return copies


def _on_pages(sources: Sequence[Path], outputs: Sequence[Path]) -> list[list[tuple[Path, Path]]]:
    """For each source, it and its output as opaque files: once, or on each page if it has alpha."""
    pairs = []
    for source, output in zip(sources, outputs, strict=True):
        images = [Image.open(path).convert("RGBA") for path in (source, output)]
        pages = _PAGES[: 1 if images[0].getchannel("A").getextrema()[0] == 255 else 2]
        pairs.append([])
        for page in pages:
            files = [output.with_suffix(f".{side}{page[0]}.ppm") for side in "ab"]
            for image, file in zip(images, files, strict=True):
                back = Image.new("RGBA", image.size, page)
                Image.alpha_composite(back, image).convert("RGB").save(file)
            pairs[-1].append((files[0], files[1]))
    return pairs


def scores(sources: Sequence[Path], outputs: Sequence[Path]) -> np.ndarray:
    pairs = _on_pages(sources, outputs)
    each = iter(ssimulacra2([pair for pages in pairs for pair in pages]))
    return np.array([min(next(each) for _ in pages) for pages in pairs])


def sizes(files: Sequence[Path]) -> np.ndarray:
    return np.array([file.stat().st_size for file in files])


def measure(data: Data) -> None:
    import oxipng

    rows, checks = [], []
    for kind, (most, least) in FLOORS.items():
        paths = data.web(kind)
        ours, theirs = _ours(paths, data.scratch / "a"), _pngquant(paths, data.scratch / "b")
        their_scores = scores(paths, theirs)
        share, lead = sizes(ours) / sizes(theirs), scores(paths, ours) - their_scores
        packed = [len(oxipng.optimize_from_memory(file.read_bytes())) for file in theirs]
        parts = slice(None), slice(len(paths) > 1, None, 2)
        cells = [f"{geomean(share[part]):.2f}, {lead[part].mean():+.1f}" for part in parts]
        rows.append([kind, len(paths), *cells, f"{geomean(packed / sizes(theirs)):.2f}"])
        checks += [
            partial(target, f"{kind}: bytes", geomean(share), most=most),
            partial(target, f"{kind}: lead", lead.mean(), least),
            partial(target, f"{kind}: the largest file", share.max(), most=1.02),
        ]
        if kind == "photos":
            lossier = _ours(paths, data.scratch / "c", "--lossy", _MATCHING_LOSSY)
            share, lead = sizes(lossier) / sizes(theirs), scores(paths, lossier) - their_scores
            checks += [
                partial(target, f"photos at {_MATCHING_LOSSY}: bytes", geomean(share), most=0.53),
                partial(target, f"photos at {_MATCHING_LOSSY}: lead", lead.mean(), 0),
            ]
    header = ["Set", "Files", "All", "Every second file", "pngquant and oxipng"]
    table("Share of pngquant's bytes, and lead in SSIMULACRA2", header, rows)
    for check in checks:
        check()


def second_judge(data: Data) -> None:
    norms = {}
    for kind in FLOORS:
        paths = data.web(kind)
        sides = _ours(paths, data.scratch / "a"), _pngquant(paths, data.scratch / "b")
        norms[kind] = [
            np.mean([max(map(butteraugli, pages)) for pages in _on_pages(paths, side)])
            for side in sides
        ]
    rows = [[kind, *(f"{value:.3f}" for value in both)] for kind, both in norms.items()]
    table("Butteraugli's 3-norm; lower is better", ["Set", "gpumvq", "pngquant"], rows)
    for kind, (ours, theirs) in norms.items():
        target(f"{kind}: Butteraugli against pngquant's", ours / theirs, most=1)


def folders(data: Data) -> None:
    paths = sorted({path for kind in FLOORS for path in data.web(kind)})
    ours = partial(_ours, paths, data.scratch / "a")
    jobs = {
        "pngquant under xargs -P": partial(_pngquant, paths, data.scratch / "b"),
        "defaults": ours,
        "--effort 1": partial(ours, "--effort", 1),
    }
    seconds = race(jobs, data.repeats)
    speeds = {name: seconds["pngquant under xargs -P"] / s for name, s in seconds.items()}
    rows = [[name, f"{seconds[name]:.1f}", f"{speeds[name]:.2f}×"] for name in jobs]
    table(f"{len(paths)} files in one command", ["Job", "Seconds", "Speed"], rows)
    target("a folder at defaults", speeds["defaults"], 1.5)
    target("a folder with no search", speeds["--effort 1"], 3)

    icon = data.web("icons")[0]
    jobs = {
        "gpumvq": partial(_ours, [icon], data.scratch / "a", "--effort", 1),
        "numpy": partial(
            run, "env", "OPENBLAS_NUM_THREADS=1", *command("python", "-c", "import numpy")
        ),
        "pngquant": partial(run, "pngquant", "-f", "-o", data.scratch / "icon.png", icon),
    }
    seconds = race(jobs, 5 * data.repeats)
    table("One icon, whole command", list(jobs), [[f"{s * 1e3:.0f} ms" for s in seconds.values()]])
    target("one icon against importing NumPy", seconds["gpumvq"] / seconds["numpy"], most=1.6)


def curves(data: Data) -> None:
    """Writes bytes-score.png in the current folder."""
    import oxipng
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 3), ("photos", "art", "icons"), strict=True):
        paths, lines = data.web(kind), {"gpumvq": [], "pngquant": [], "pngquant and oxipng": []}
        whole = sizes(_pngquant(paths, data.scratch / "b"))
        for lossy in (0, 30, 45, 70):
            files = _ours(paths, data.scratch / "a", "--lossy", lossy)
            lines["gpumvq"].append((geomean(sizes(files) / whole), scores(paths, files).mean()))
            axes.annotate(f"{lossy}", lines["gpumvq"][-1], (-14, 3), textcoords="offset points")
        for colors in (256, 128, 64):
            files = _pngquant(paths, data.scratch / "b", colors)
            score = scores(paths, files).mean()
            packed = [len(oxipng.optimize_from_memory(file.read_bytes())) for file in files]
            lines["pngquant"].append((geomean(sizes(files) / whole), score))
            lines["pngquant and oxipng"].append((geomean(packed / whole), score))
        for (name, points), color in zip(lines.items(), ("#2560d6", "#333", "#aaa"), strict=True):
            axes.plot(*zip(*points, strict=True), "o-", color=color, label=name)
        axes.set(title=kind, xlabel="Share of pngquant's bytes")
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(0.12)
    figure.axes[0].set_ylabel("SSIMULACRA2")
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(Path("bytes-score.png"), dpi=96)
