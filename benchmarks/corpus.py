"""Builds the benchmarks' corpus from Debian's packages: python -m benchmarks.corpus FOLDER

It needs `apt-get` and `dpkg-deb`, and no root. The figures in the docs are from Debian 12. FOLDER
gets large/ and ordinary/, each with a half named tuning/, on which constants may be fitted, and a
half named held_out/, which is reported. Files are picked and split by the hash of their names.
"""

import argparse
import hashlib
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

HALVES = "tuning", "held_out"
_WALLPAPERS = "plasma-workspace-wallpapers", "mate-backgrounds"
_ORDINARY = (
    "debian-handbook",
    "wireshark-doc",
    "python-django-doc",
    "python-pandas-doc",
    "kicad-doc-en",
    "tango-icon-theme",
    "faenza-icon-theme",
    "freeciv-data",
    "pingus-data",
    "frozen-bubble-data",
)
_LARGE_FILES, _FILES_A_PACKAGE = 22, 30
_LEAST_PIXELS, _MOST_PIXELS = 4_000_000, 25_000_000
_LEAST_SIDE = 16  # A smaller image has hardly any score.


def _unpacked(package: str, scratch: Path) -> Path:
    subprocess.run(["apt-get", "download", "-qq", package], cwd=scratch, check=True)
    (archive,) = scratch.glob(f"{package}_*.deb")
    subprocess.run(["dpkg-deb", "--extract", archive, scratch / package], check=True)
    return scratch / package


def _hash(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()


def _images_by_hash(folder: Path, suffixes: tuple[str, ...]) -> Iterator[tuple[Path, Image.Image]]:
    """Yields each still image once, however many copies of it there are."""
    seen = set()
    for path in sorted(folder.rglob("*"), key=lambda path: _hash(str(path.relative_to(folder)))):
        if path.suffix not in suffixes or path.is_symlink():
            continue
        content = hashlib.sha256(path.read_bytes()).digest()
        with Image.open(path) as image:
            if content not in seen and not getattr(image, "is_animated", False):
                yield path, image
        seen.add(content)


def _wallpapers(scratch: Path) -> list[tuple[str, Path]]:
    """Returns each opaque wallpaper by name, at the largest of its sizes."""
    found: dict[str, tuple[int, Path]] = {}
    for package in _WALLPAPERS:
        for path, image in _images_by_hash(_unpacked(package, scratch), (".png", ".jpg")):
            pixels = image.width * image.height
            if not _LEAST_PIXELS <= pixels <= _MOST_PIXELS:
                continue
            if image.convert("RGBA").getchannel("A").getextrema() != (255, 255):
                continue
            name = (
                path.parents[2].name if "contents" in path.parts else re.split("[_.]", path.name)[0]
            )
            found[name] = max(found.get(name, (0, path)), (pixels, path))
    return [(name, found[name][1]) for name in sorted(found, key=_hash)[:_LARGE_FILES]]


def _gradients() -> list[np.ndarray]:
    """Returns a dusk sky and a dark vignette, with no noise that could hide a seam."""
    y, x = np.indices((2000, 3000)) / 3000
    sky = [30 + 330 * y + 20 * x, 60 + 150 * y - 30 * x * y, 170 - 120 * y + 40 * x]
    glow = np.exp(-((x - 0.4) ** 2 + (y - 0.3) ** 2) * 6)
    vignette = [8 + 70 * glow + 25 * x, 10 + 95 * glow, 24 + 120 * glow + 40 * y]
    return [np.rint(np.dstack(planes)).clip(0, 255).astype(np.uint8) for planes in (sky, vignette)]


def build(folder: Path, scratch: Path) -> None:
    for kind in ("large", "ordinary"):
        for half in HALVES:
            (folder / kind / half).mkdir(parents=True, exist_ok=True)
    for number, (name, path) in enumerate(_wallpapers(scratch)):
        pixels = np.asarray(Image.open(path).convert("RGB"))
        Image.fromarray(pixels).save(folder / "large" / HALVES[number % 2] / f"{name}.png")
    for half, pixels in zip(HALVES, _gradients(), strict=True):
        Image.fromarray(pixels).save(folder / "large" / half / "gradient.png")
    for package in _ORDINARY:
        images = _images_by_hash(_unpacked(package, scratch), (".png",))
        paths = (
            path
            for path, image in images
            if image.format == "PNG" and min(image.size) >= _LEAST_SIDE
        )
        for number, path in zip(range(_FILES_A_PACKAGE), paths, strict=False):
            name = f"{package}-{number:02}.png"
            shutil.copyfile(path, folder / "ordinary" / HALVES[number % 2] / name)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.corpus", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        build(folder, Path(scratch))
    print(f"{len(list(folder.rglob('*.png')))} images are in {folder}")


if __name__ == "__main__":
    main()
