"""Holds what reading and writing PNG share."""

import struct
from collections.abc import Sequence

import deflate

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, INDEXED, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
MOST_INFLATION = 1040  # deflate cannot pack tighter
TEXTS = b"tEXt", b"zTXt", b"iTXt"

Chunk = tuple[bytes, bytes | memoryview]  # a name and a body


def chunk(name: bytes, *parts: bytes | memoryview) -> bytes:
    return b"".join(_framed(name, *parts))


def png_file(chunks: Sequence[Chunk]) -> bytes:
    parts = (part for one in chunks for part in _framed(*one))
    return b"".join([SIGNATURE, *parts, chunk(b"IEND")])


def _framed(name: bytes, *parts: bytes | memoryview) -> list[bytes | memoryview]:
    """Returns a chunk's parts. They are not joined, which would copy a large body again."""
    checksum = deflate.crc32(name)
    for part in parts:
        checksum = deflate.crc32(part, checksum)
    return [struct.pack(">I", sum(map(len, parts))), name, *parts, struct.pack(">I", checksum)]
