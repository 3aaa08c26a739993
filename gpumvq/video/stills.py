"""Clips that Pillow reads: animated GIF, APNG, WebP and AVIF, and folders of frames."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array
from gpumvq.errors import InputError
from gpumvq.io.reading import decoders
from gpumvq.io.reading.files import is_image
from gpumvq.io.reading.source import open_picture
from gpumvq.video.clip import Timed

_FOLDER_RATE = 25
_DEFAULT_MILLISECONDS = 100  # what browsers show a frame for when it states next to nothing


def resized(pixels: Array, size: tuple[int, int]) -> Array:
    if pixels.shape[1::-1] == size:
        return pixels
    return np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.BICUBIC))


class Animation:
    duration: float | None = None

    def __init__(self, file: IO[bytes], kind: str, max_pixels: int) -> None:
        self._file, self._kind, self._max_pixels = file, kind, max_pixels
        with decoders.decoding(kind):
            image = self._open()
            if kind == "GIF" and not _ends_with_trailer(file):
                raise InputError("the clip is cut short: the GIF file is truncated")
            self.loop = _loop(kind, image.info.get("loop"))
            first = next(self.frames(0))
        self.size = first.frame.pixels.shape[1::-1]
        self.rate = 1 / (first.end - first.start)

    def _open(self) -> Any:
        self._file.seek(0)
        image = decoders.open_header(self._file, self._kind, self._max_pixels, "a frame")
        if self._kind == "WebP":
            # Opaque frames on a clear canvas carry no alpha flag, and Pillow would show it black.
            image._mode = image.rawmode = "RGBA"
        return image

    def frames(self, start: float) -> Iterator[Timed]:
        with decoders.decoding(self._kind):
            image, elapsed = self._open(), 0.0
            # An APNG may begin with a still for viewers that cannot animate.
            for number in itertools.count(bool(image.info.get("default_image"))):
                try:
                    image.seek(number)
                except EOFError:
                    if number < getattr(image, "n_frames", 1):
                        raise
                    return
                picture = open_picture(image, self._max_pixels, to_srgb=True)
                stated = image.info.get("duration") or 0
                shown = stated if stated > 10 * (self._kind == "GIF") else _DEFAULT_MILLISECONDS
                yield Timed(elapsed / 1000, (elapsed + shown) / 1000, picture)
                elapsed += shown

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        pixels = host_bytes(frame.pixels)
        # Any frame may turn out to be transparent, and all must have one shape.
        if pixels.shape[2] == 3:
            pixels = np.asarray(Image.fromarray(pixels).convert("RGBA"))
        return resized(pixels, size)


def _ends_with_trailer(file: IO[bytes]) -> bool:
    """Whether a GIF's blocks run up to its trailer. Pillow stops in silence between frames."""

    def skip_table(flags: bytes) -> None:
        file.seek(6 << (flags[0] & 7) if flags and flags[0] & 0x80 else 0, 1)

    file.seek(10)
    skip_table(file.read(3)[:1])
    while (introducer := file.read(1)) not in (b"", b";"):
        if introducer == b",":
            skip_table(file.read(9)[8:])
        if introducer in (b",", b"!"):
            file.read(1)
            while (length := file.read(1)) not in (b"", b"\0"):
                file.seek(length[0], 1)
    return introducer == b";"


def _loop(kind: str, stated: int | None) -> int:
    if kind == "GIF":
        return -1 if stated is None else stated
    # The others count plays, where GIF counts repeats.
    return 0 if not stated else -1 if stated == 1 else min(stated - 1, 65535)


class Folder:
    loop = 0

    def __init__(self, folder: Path, rate: float | None, max_pixels: int) -> None:
        self._paths = sorted(filter(is_image, folder.iterdir()), key=_natural_order)
        if not self._paths:
            raise InputError("the folder has no images")
        self._max_pixels, self.rate = max_pixels, rate or _FOLDER_RATE
        self.duration: float | None = len(self._paths) / self.rate
        first = self._read(self._paths[0])
        self.size, self._channels = first.shape[1::-1], first.shape[2]

    def _read(self, path: Path) -> Array:
        return host_bytes(open_picture(path, self._max_pixels, to_srgb=True).pixels)

    def frames(self, start: float) -> Iterator[Timed]:
        for number, path in enumerate(self._paths):
            yield Timed(number / self.rate, (number + 1) / self.rate, path)

    def render(self, frame: Path, size: tuple[int, int]) -> Array:
        pixels = self._read(frame)
        if pixels.shape[1::-1] != self.size:
            found, wanted = ("×".join(map(str, s)) for s in (pixels.shape[1::-1], self.size))
            raise InputError(f"{frame.name} has the size {found}, but the first frame has {wanted}")
        if pixels.shape[2] < self._channels:
            pixels = np.asarray(Image.fromarray(pixels).convert("RGBA"))
        return resized(pixels, size)


def _natural_order(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name
