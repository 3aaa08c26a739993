"""What reading and writing PNG share."""

import struct
from collections.abc import Sequence

import deflate

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, INDEXED, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6

Chunk = tuple[bytes, bytes | memoryview]  # a name and a body


def chunk(name: bytes, *parts: bytes | memoryview) -> bytes:
    body = b"".join([name, *parts])
    return b"".join(
        [struct.pack(">I", len(body) - 4), body, struct.pack(">I", deflate.crc32(body))]
    )


def png_file(chunks: Sequence[Chunk]) -> bytes:
    return b"".join([SIGNATURE, *(chunk(*one) for one in chunks), chunk(b"IEND")])
