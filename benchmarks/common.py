"""Inputs, timing and tables for all the benchmarks."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import gpumvq
from gpumvq import backends

SAMPLES = Path(__file__).parents[1] / "samples"
misses: list[str] = []


@dataclass(frozen=True)
class Data:
    """A folder with cq100/, photos/, web/ and video/. The samples stand in for the images."""

    folder: Path | None
    scratch: Path
    repeats: int
    corpus: Path | None = None  # It is what `benchmarks.corpus` builds.
    earlier: Path | None = None  # It is a Python that has an earlier release of gpumvq.

    def held_out(self, kind: str) -> list[Path]:
        return sorted((self.corpus / kind / "held_out").glob("*.png")) if self.corpus else []

    def _files(self, name: str, pattern: str, fallback: list[Path]) -> list[Path]:
        return sorted((self.folder / name).glob(pattern)) if self.folder else fallback

    def small(self) -> list[Path]:
        return self._files("cq100", "*.png", [SAMPLES / "coffee.png"])

    def photos(self) -> list[Path]:
        return self._files("photos", "*.jpg", [SAMPLES / "dandelions.jpg"])

    def web(self, kind: str) -> list[Path]:
        return self._files(f"web/{kind}", "*.png", [SAMPLES / "coffee.png"])

    def clips(self) -> list[Path]:
        return self._files("video", "*.*", [])


def load(path: Any) -> np.ndarray:
    return np.asarray(Image.open(path).convert("RGB"))


def present_backends() -> list[str]:
    return [name for name in ("cuda", "native", "numpy") if backends.why_not(name) is None]


def command(*words: Any) -> list[str]:
    """A command line, with its program looked for beside this Python first."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    program = shutil.which(words[0], path=folders)
    if program is None:
        sys.exit(f"this benchmark needs {words[0]}")
    return [program, *map(str, words[1:])]


def run(*words: Any) -> None:
    subprocess.run(command(*words), check=True, capture_output=True)


def race(
    jobs: dict[str, Callable[[], Any]], repeats: int, summary: Callable[..., Any] = min
) -> dict[str, float]:
    """Each job's least seconds. They take turns, so that a slow spell falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    return {name: float(summary(runs)) for name, runs in seconds.items()}


def geomean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def means(races: list[dict[str, float]]) -> dict[str, float]:
    return {name: geomean(one[name] for one in races) for name in races[0]}


def ssimulacra2(pairs: Sequence[tuple[Path, Path]]) -> list[float]:
    return [gpumvq.score(*pair) for pair in pairs]


def butteraugli(pair: tuple[Path, Path]) -> float:
    """Its 3-norm; lower is better."""
    said = subprocess.run(command("butteraugli_main", *pair), capture_output=True, text=True)
    return float(re.findall(r"3-norm: ([\d.]+)", said.stdout)[0])


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def target(name: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
    met = least <= value <= most
    bound = f"at least {least:g}" if least > -np.inf else f"at most {most:g}"
    print(f"- {name}: {value:.4g} ({bound}){'' if met else ' MISSED'}", flush=True)
    if not met:
        misses.append(name)
