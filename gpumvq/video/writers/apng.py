"""Writes an animated PNG. All its frames share one palette, as the format has only one."""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from gpumvq.color import NO_COLORS, unpack
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.png_chunks import SIGNATURE, chunk
from gpumvq.io.writing import png
from gpumvq.io.writing.png_layout import plain_layout
from gpumvq.io.writing.zlib_stream import PLAIN
from gpumvq.progress import ignore_progress
from gpumvq.video.framing import TICKS
from gpumvq.video.patches import Patch
from gpumvq.video.writers import Screen, delays, plays, with_clear

_MOST_DELAY = 65535
_REPLACE, _BLEND = 0, 1


class ApngWriter:
    def __init__(self, file: IO[bytes], size: tuple[int, int], loop: int, threads: int) -> None:
        self._file, self._plays, self._threads = file, plays(loop), threads
        self.screen, self._colors = Screen(size), NO_COLORS
        self._frames = self._sequence = 0
        self._control_at = file.tell()

    def prepared(self, patch: Patch) -> Patch:
        # With 256 colours and no room for a transparent one, whole rectangles are drawn.
        return with_clear(patch, 256 if len(patch.colors) <= 256 else 65536)

    def packed(self, patch: Patch) -> Iterator[bytes]:
        indices, colors = patch.indices, patch.colors
        if self._frames and not np.array_equal(colors, self._colors):
            raise OptionError(
                "APNG has one palette, and this one has no room for the transparency of a later "
                "frame; use at most 255 colours, or flatten it with --background"
            )
        self._colors = colors
        self.screen.search_for_deflate(patch)
        layout = plain_layout(Indexed(indices, unpack(colors)))
        *head, data = png.picture_chunks(
            layout,
            patch.search.plan.effort if patch.search else PLAIN,
            self._threads,
            ignore_progress,
        )
        if not self._frames:
            header = SIGNATURE + chunk(*head[0])
            self._control_at += len(header)
            yield b"".join([header, self._control(), *(chunk(*one) for one in head[1:])])
        blend = _REPLACE if patch.replaces or not self._frames else _BLEND
        for delay in delays(patch, TICKS["apng"], _MOST_DELAY):
            place = *indices.shape[::-1], patch.left, patch.top
            control = struct.pack(">4I2HxB", *place, delay, TICKS["apng"], blend)
            yield self._numbered(b"fcTL", control)
            yield self._numbered(b"fdAT", data[1]) if self._frames else chunk(*data)
            self._frames += 1

    def finish(self) -> None:
        self._file.write(chunk(b"IEND"))
        end = self._file.tell()
        self._file.seek(self._control_at)
        self._file.write(self._control())
        self._file.seek(end)

    def _control(self) -> bytes:
        return chunk(b"acTL", struct.pack(">II", self._frames, self._plays))

    def _numbered(self, name: bytes, body: bytes | memoryview) -> bytes:
        self._sequence += 1
        return chunk(name, struct.pack(">I", self._sequence - 1), body)
