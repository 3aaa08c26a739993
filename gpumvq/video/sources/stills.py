"""Reads animated GIF, APNG, WebP and AVIF, and a TIFF's pages."""

import itertools
from collections.abc import Iterator
from typing import IO, Any

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array, with_alpha
from gpumvq.errors import InputError
from gpumvq.io.picture import Picture
from gpumvq.io.reading import decoders, pillow_internals
from gpumvq.io.reading.source import open_picture
from gpumvq.video.clip import TimedFrame
from gpumvq.video.sources import apng, gif_blocks

_DEFAULT_MILLISECONDS = 100  # what browsers show a frame for when it states next to nothing


class Animation:
    duration: float | None = None
    is_footage = is_of_images = False

    def __init__(self, file: IO[bytes], kind: str, max_pixels: int, page_rate: float) -> None:
        """Opens the file. A TIFF states no times, and shows `page_rate` pages a second."""
        self._page_rate = page_rate
        self.file, self.kind, self._max_pixels = file, kind, max_pixels
        with decoders.decoding(kind):
            if kind == "GIF" and not gif_blocks.is_whole(file):
                raise InputError("the clip is cut short: the GIF file is truncated")
            self._playable = gif_blocks.on_screen(file) if kind == "GIF" else file
            self.has_one_palette = kind == "GIF" and gif_blocks.has_one_palette(file)
            plays = apng.plays(file) if kind == "PNG" else self._open().info.get("loop")
            self.loop, first = loop_of(kind, plays), next(self.frames(0))
        self.size = first.frame.pixels.shape[1::-1]
        self.rate = 1 / (first.end - first.start)

    def _open(self) -> Any:
        self._playable.seek(0)
        image = decoders.open_header(self._playable, self.kind, self._max_pixels, "a frame")
        if self.kind == "WebP":
            # Opaque frames on a clear canvas carry no alpha flag, and Pillow would show it black.
            pillow_internals.decode_with_alpha(image)
        return image

    def frames(self, start: float) -> Iterator[TimedFrame]:
        elapsed = 0.0
        with decoders.decoding(self.kind):
            read = (
                apng.frames(self.file, self._max_pixels)
                if self.kind == "PNG"
                else self._by_pillow()
            )
            for picture, stated in read:
                shown = milliseconds_shown(self.kind, stated)
                yield TimedFrame(elapsed / 1000, (elapsed + shown) / 1000, picture)
                elapsed += shown

    def _pages(self) -> Iterator[tuple[Picture, float]]:
        from gpumvq.io.reading import tiff

        is_page = [tiff.is_page(tags) for tags in tiff.directories(self.file)]
        image = self._open()
        size = image.size
        for number in itertools.compress(itertools.count(), is_page):
            image.seek(number)
            if image.size != size:
                raise InputError(f"page {number + 1} of the TIFF differs in size from the first")
            yield open_picture(image, self._max_pixels), 1000 / self._page_rate

    def _by_pillow(self) -> Iterator[tuple[Picture, float]]:
        if self.kind == "TIFF":
            yield from self._pages()
            return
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
        pixels = host_bytes(open_picture(frame, self._max_pixels, to_srgb=True).pixels)
        # Pillow enlarges a GIF for a frame that reaches past it, where browsers cut that off.
        return with_alpha(pixels[: self.size[1], : self.size[0]])


def milliseconds_shown(kind: str | None, stated: float) -> float:
    return stated if stated > 10 * (kind == "GIF") else _DEFAULT_MILLISECONDS


def loop_of(kind: str | None, stated: int | None) -> int:
    if kind == "GIF":
        return -1 if stated is None else stated
    # The others count plays, where GIF counts repeats.
    return 0 if not stated else -1 if stated == 1 else min(stated - 1, 65535)
