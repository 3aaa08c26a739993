"""Ends a file with a few bytes, by which a second run knows its own work and leaves it alone.

They hold a checksum of the file, and the quality and lossy that it was made with. So any
change to the file by another program makes it an input like any other.
"""

import io
import math
import os
import struct
from typing import IO, NamedTuple

import deflate

from gpumvq.io.png_chunks import chunk
from gpumvq.io.reading.files import head_of, sniff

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
_ENDINGS = {"png": chunk(b"IEND"), "gif": b";"}
_SIZE_FIELDS = {"webp": (4, 8), "bmp": (2, 0)}  # These say where it is, and what it leaves out.
MOST_BYTES = 32  # A stamp and what follows it take no more.
_BLOCK_BYTES = 1 << 20


class Stamp(NamedTuple):
    format: str
    key: bytes  # The checksum begins with what must be the same, such as a given palette.
    quality: float
    lossy: float

    def put_on(self, data: bytes) -> bytes:
        """Returns the file with this stamp."""
        file = io.BytesIO(_extended_webp(data) if self.format == "webp" else data)
        self.append_to(file)
        return file.getvalue()

    def append_to(self, file: IO[bytes]) -> None:
        """Stamps a whole file, and leaves it at its end."""
        head, _ = _FRAMING[self.format]
        ending = _ENDINGS.get(self.format, b"")
        end = file.seek(0, os.SEEK_END) - len(ending)
        payload = _PAYLOAD.pack(
            self._checksum(file, end), _halves(self.quality), _halves(self.lossy)
        )
        stamp = chunk(NAME, payload) if self.format == "png" else head + payload
        file.seek(end)
        file.write(stamp + b"\0" * (self.format == "gif") + ending)
        size = file.tell()
        if self.format in _SIZE_FIELDS:
            place, uncounted = _SIZE_FIELDS[self.format]
            file.seek(place)
            file.write(struct.pack("<I", size - uncounted))
            file.seek(size)

    def is_on(self, file: IO[bytes]) -> bool:
        """Returns whether the file was made so, or with a lower quality or a higher lossy."""
        head, tail = _FRAMING[self.format]
        end = file.seek(0, os.SEEK_END) - tail - _PAYLOAD.size - len(head)
        file.seek(0)
        # TIFF and BMP frame their stamps alike.
        if end < _SIZES or (sniff(head_of(file)) or "").lower() != self.format:
            return False
        file.seek(end)
        if file.read(len(head)) != head:
            return False
        checksum, quality, lossy = _PAYLOAD.unpack(file.read(_PAYLOAD.size))
        is_reduced = quality <= _halves(self.quality) and lossy >= _halves(self.lossy)
        return is_reduced and checksum == self._checksum(file, end)

    def _checksum(self, file: IO[bytes], end: int) -> int:
        checksum = deflate.crc32(self.key)
        file.seek(_SIZES)
        for start in range(_SIZES, end, _BLOCK_BYTES):
            checksum = deflate.crc32(file.read(min(_BLOCK_BYTES, end - start)), checksum)
        return checksum


def read_if_stamped(file: IO[bytes]) -> bytes | None:
    """Returns the whole file, if it seems to have a stamp."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - MOST_BYTES))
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
