"""A PNG file's chunks, and the pixels of a plain 8-bit one, several times as fast as Pillow.

This loads neither NumPy nor Pillow, so the command line can decode while they are imported.
"""

import contextlib
import os
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

import deflate

_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_CHANNELS = {(8, 2, 0): 3, (8, 6, 0): 4}  # by depth, colour type and interlace
_MOST_INFLATION = 1040  # deflate cannot pack tighter
_READ_HERE = b"tRNS", b"eXIf", b"cICP"


@dataclass(frozen=True)
class Stream:
    depth: int
    kind: int
    chunks: dict[bytes, bytes]
    pixels: memoryview | None  # None if the file is of another kind or is amiss: Pillow reads those


class DecodingPath(os.PathLike[str]):
    """A path whose file, if it is a PNG, is being decoded on a thread already."""

    def __init__(self, name: str, max_pixels: int) -> None:
        self._name, self._stream = name, cast(Stream | None, None)
        self._thread = threading.Thread(target=self._decode, args=[max_pixels], daemon=True)
        self._thread.start()

    def _decode(self, max_pixels: int) -> None:
        # Any fault is met again by the reader, which reports it.
        with contextlib.suppress(Exception):
            if Path(self).is_file():
                with Path(self).open("rb") as file:
                    self._stream = read_stream(file, max_pixels)

    def take_stream(self) -> Stream | None:
        self._thread.join()
        stream, self._stream = self._stream, None
        return stream

    def __fspath__(self) -> str:
        return self._name

    __str__ = __fspath__


def read_stream(file: IO[bytes], max_pixels: int) -> Stream:
    file.seek(0)
    head = file.read(33)
    if not head.startswith(_START):
        raise ValueError("it does not begin with IHDR")
    width, height, depth, kind, interlace = struct.unpack_from(">IIBBxxB", head, 16)
    if width * height > max_pixels:
        return Stream(depth, kind, {}, None)
    chunks = list(_chunks(file.read()))
    found = {name: bytes(body) for name, body in chunks if name in _READ_HERE}
    channels = _CHANNELS.get((depth, kind, interlace))
    if not channels or b"tRNS" in found:
        return Stream(depth, kind, found, None)
    packed = b"".join(body for name, body in chunks if name == b"IDAT")
    del chunks
    return Stream(depth, kind, found, _decode(packed, height, width, channels))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    view, at = memoryview(data), 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        if name == b"IEND":
            return
        yield name, view[at + 8 : at + 8 + size]
        at += size + 12


def _decode(packed: bytes, height: int, width: int, channels: int) -> memoryview | None:
    size = height * (width * channels + 1)
    if not width or not 0 < size <= min(_MOST_INFLATION * len(packed), 2**31 - 1):
        return None
    try:
        from gpumvq._native import unfilter

        rows = deflate.zlib_decompress(packed, size)
    except (ImportError, deflate.DeflateError):
        return None
    rows = rows if isinstance(rows, bytearray) else bytearray(rows)
    if len(rows) != size or not unfilter(rows, height, width, channels):
        return None
    return memoryview(rows)[: height * width * channels]
