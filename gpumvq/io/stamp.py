"""Ends a file with a few bytes, by which a second run knows its own work and leaves it alone.

They hold a checksum of the file, and the quality and lossy that it was made with. So any
change to the file by another program makes it an input like any other.
"""

import math
import os
import struct
from dataclasses import dataclass
from typing import IO

import deflate

from gpumvq.io.png_chunks import chunk

NAME = b"mvQP"  # in PNG's terms it is ancillary, private and not safe to copy
_PAYLOAD = struct.Struct(">IBB")
PNG_BYTES = 12 + _PAYLOAD.size
_SIZES = 12  # a file's first bytes may hold its size, and are left out of the checksum
# What comes before the payload, and how many bytes follow it.
_FRAMING = {
    "png": (struct.pack(">I", _PAYLOAD.size) + NAME, 16),
    "gif": (b"!\xff\x0bgpumvq " + NAME + bytes([_PAYLOAD.size]), 2),
    "webp": (NAME + struct.pack("<I", _PAYLOAD.size), 0),
    "tiff": (NAME, 0),
    "bmp": (NAME, 0),
}
_LONGEST_TAIL = 32


@dataclass(frozen=True)
class Stamp:
    format: str
    palette: bytes  # if it is given or shared: the checksum begins with it
    quality: float
    lossy: float

    def put_on(self, file: bytes) -> bytes:
        head, _ = _FRAMING[self.format]
        if self.format == "png":
            view = memoryview(file)[:-12]
            return b"".join([view, chunk(NAME, self._payload(view)), file[-12:]])
        if self.format == "gif":
            body = file[:-1]
            return body + head + self._payload(body) + b"\0;"
        if self.format == "webp":
            body = _extended_webp(file)
            rest = body[8:] + head + self._payload(body)
            return b"RIFF" + struct.pack("<I", len(rest)) + rest
        file += head + self._payload(file)
        if self.format == "bmp":
            return file[:2] + struct.pack("<I", len(file)) + file[6:]
        return file

    def is_on(self, file: bytes) -> bool:
        """Returns whether the file was made so, or with a lower quality or a higher lossy."""
        head, tail = _FRAMING[self.format]
        end = len(file) - tail - _PAYLOAD.size - len(head)
        if end < _SIZES or not file.startswith(head, end):
            return False
        checksum, quality, lossy = _PAYLOAD.unpack_from(file, end + len(head))
        is_reduced = quality <= _halves(self.quality) and lossy >= _halves(self.lossy)
        return is_reduced and checksum == self._checksum(memoryview(file)[:end])

    def _payload(self, body: bytes | memoryview) -> bytes:
        return _PAYLOAD.pack(self._checksum(body), _halves(self.quality), _halves(self.lossy))

    def _checksum(self, body: bytes | memoryview) -> int:
        return deflate.crc32(memoryview(body)[_SIZES:], deflate.crc32(self.palette))


def read_if_stamped(file: IO[bytes]) -> bytes | None:
    """Returns the whole file, if it seems to have a stamp."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_TAIL))
    has_name = NAME in file.read()
    file.seek(0)
    return file.read() if has_name else None


def _halves(level: float) -> int:
    return math.ceil(2 * level)


def _extended_webp(file: bytes) -> bytes:
    """Converts a WebP to the extended format, which alone may have further chunks."""
    if file[12:16] != b"VP8L":
        return file
    (fields,) = struct.unpack_from("<I", file, 21)
    sides = (fields & 0x3FFF).to_bytes(3, "little") + (fields >> 14 & 0x3FFF).to_bytes(3, "little")
    has_alpha = fields >> 28 & 1
    return file[:12] + b"VP8X" + struct.pack("<II", 10, has_alpha << 4) + sides + file[12:]
