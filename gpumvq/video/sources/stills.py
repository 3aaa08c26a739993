"""Clips made of images: animated GIF, APNG, WebP and AVIF, and sequences of frames."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import IO, Any

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array, pack, unpack
from gpumvq.errors import InputError
from gpumvq.io.picture import Picture
from gpumvq.io.reading import decoders
from gpumvq.io.reading.files import is_image
from gpumvq.io.reading.source import open_picture
from gpumvq.video.clip import Timed
from gpumvq.video.sources import apng, gif_blocks
from gpumvq.video.spool import FrameStore

_USUAL_RATE = 25
_DEFAULT_MILLISECONDS = 100  # what browsers show a frame for when it states next to nothing


class Animation:
    duration: float | None = None
    is_footage = False

    def __init__(self, file: IO[bytes], kind: str, max_pixels: int) -> None:
        self.file, self.kind, self._max_pixels = file, kind, max_pixels
        with decoders.decoding(kind):
            if kind == "GIF" and not gif_blocks.is_whole(file):
                raise InputError("the clip is cut short: the GIF file is truncated")
            plays = apng.plays(file) if kind == "PNG" else self._open().info.get("loop")
            self.loop, first = _loop(kind, plays), next(self.frames(0))
        self.size = first.frame.pixels.shape[1::-1]
        self.rate = 1 / (first.end - first.start)

    def _open(self) -> Any:
        self.file.seek(0)
        image = decoders.open_header(self.file, self.kind, self._max_pixels, "a frame")
        if self.kind == "WebP":
            # Opaque frames on a clear canvas carry no alpha flag, and Pillow would show it black.
            image._mode = image.rawmode = "RGBA"
        return image

    def frames(self, start: float) -> Iterator[Timed]:
        elapsed = 0.0
        with decoders.decoding(self.kind):
            read = (
                apng.frames(self.file, self._max_pixels)
                if self.kind == "PNG"
                else self._by_pillow()
            )
            for picture, stated in read:
                shown = stated if stated > 10 * (self.kind == "GIF") else _DEFAULT_MILLISECONDS
                yield Timed(elapsed / 1000, (elapsed + shown) / 1000, picture)
                elapsed += shown

    def _by_pillow(self) -> Iterator[tuple[Picture, float]]:
        image = self._open()
        for number in itertools.count():
            try:
                image.seek(number)
            except EOFError:
                if number < getattr(image, "n_frames", 1):
                    raise
                return
            yield open_picture(image, self._max_pixels), image.info.get("duration") or 0

    def render(self, frame: Picture, size: tuple[int, int]) -> Array:
        # Any frame may turn out to be transparent, and all must have one shape.
        return _with_alpha(_in_srgb(frame, self._max_pixels))


def _in_srgb(image: Any, max_pixels: int) -> Array:
    return host_bytes(open_picture(image, max_pixels, to_srgb=True).pixels)


def _with_alpha(pixels: Array) -> Array:
    return pixels if pixels.shape[2] == 4 else unpack(pack(pixels))


def _loop(kind: str, stated: int | None) -> int:
    if kind == "GIF":
        return -1 if stated is None else stated
    # The others count plays, where GIF counts repeats.
    return 0 if not stated else -1 if stated == 1 else min(stated - 1, 65535)


class Sequence:
    """Images of one size, one after another at a steady rate."""

    loop, is_footage = 0, False

    def __init__(self, images: Iterable[Any], rate: float | None, max_pixels: int) -> None:
        """`images` can be gone through more than once."""
        self._images, self._max_pixels, self.rate = images, max_pixels, rate or _USUAL_RATE
        self.duration = len(images) / self.rate if isinstance(images, Sized) else None
        if (image := next(iter(images), None)) is None:
            raise InputError("there are no images to make frames of")
        first = _in_srgb(image, max_pixels)
        self.size, self._channels = first.shape[1::-1], first.shape[2]

    def frames(self, start: float) -> Iterator[Timed]:
        for number, image in enumerate(self._images):
            yield Timed(number / self.rate, (number + 1) / self.rate, (number, image))

    def render(self, frame: tuple[int, Any], size: tuple[int, int]) -> Array:
        number, image = frame
        pixels = _in_srgb(image, self._max_pixels)
        if pixels.shape[1::-1] != self.size:
            name = image.name if isinstance(image, Path) else f"frame {number + 1}"
            found, wanted = ("×".join(map(str, s)) for s in (pixels.shape[1::-1], self.size))
            raise InputError(f"{name} has the size {found}, but the first frame has {wanted}")
        return _with_alpha(pixels) if self._channels == 4 else pixels


class Replayed:
    """A one-shot iterable of images that can be gone through again, from a temporary file."""

    def __init__(
        self, images: Iterator[Any], store: FrameStore, max_pixels: int, keeps_all: bool
    ) -> None:
        self._images, self._store, self._max_pixels, self._keeps_all = (
            images,
            store,
            max_pixels,
            keeps_all,
        )

    def __iter__(self) -> Iterator[Array]:
        yield from map(self._store.load, range(len(self._store)))
        for image in self._images:
            pixels = _in_srgb(image, self._max_pixels).copy()  # the source may reuse its buffer
            if self._keeps_all or not len(self._store):
                self._store.add(pixels)
            yield pixels


def images_in(folder: Path) -> list[Path]:
    return sorted(filter(is_image, folder.iterdir()), key=_natural_order)


def _natural_order(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name
