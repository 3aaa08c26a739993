"""Writes an animated WebP.

libwebp codes each patch; its own animator would hold them all in memory.
"""

import struct
from collections.abc import Iterator
from typing import IO

from gpumvq.color import unpack
from gpumvq.io.picture import Indexed
from gpumvq.io.writing import formats
from gpumvq.video.framing import TICKS
from gpumvq.video.patches import Patch
from gpumvq.video.writers import Screen, delays, plays, with_clear

_MOST_DELAY = 2**24 - 1
_HAS_ALPHA, _IS_ANIMATED, _REPLACE = 0x10, 0x02, 0x02
_RIFF_HEADER_BYTES = 12


class WebpWriter:
    def __init__(self, file: IO[bytes], size: tuple[int, int], loop: int, threads: int) -> None:
        self._file, self._start = file, file.tell()
        self.screen = Screen(size)
        canvas = bytes([_HAS_ALPHA | _IS_ANIMATED, 0, 0, 0]) + _triples(size[0] - 1, size[1] - 1)
        file.write(b"RIFF\0\0\0\0WEBP" + _chunk(b"VP8X", canvas))
        file.write(_chunk(b"ANIM", struct.pack("<4xH", plays(loop))))

    def prepared(self, patch: Patch) -> Patch:
        return with_clear(patch, 65536)

    def packed(self, patch: Patch) -> Iterator[bytes]:
        indices, colors = patch.indices, patch.colors
        self.screen.search_for_deflate(patch)
        image = formats.encode(Indexed(indices, unpack(colors)), "webp")[_RIFF_HEADER_BYTES:]
        height, width = indices.shape
        for delay in delays(patch, TICKS["webp"], _MOST_DELAY):
            place = _triples(patch.left // 2, patch.top // 2, width - 1, height - 1, delay)
            yield _chunk(b"ANMF", place + bytes([_REPLACE * patch.replaces]) + image)

    def finish(self) -> None:
        end = self._file.tell()
        self._file.seek(self._start + 4)
        self._file.write(struct.pack("<I", end - self._start - 8))
        self._file.seek(end)


def _triples(*values: int) -> bytes:
    return b"".join(value.to_bytes(3, "little") for value in values)


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
