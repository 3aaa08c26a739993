"""A GIF file block by block, without decoding it."""

from collections.abc import Iterator
from typing import IO

_COMMENT_OR_APPLICATION = b"!\xfe", b"!\xff"
_NEEDED = b"NETSCAPE2.0", b"ANIMEXTS1.0", b"ICCRGBG1012"


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """The header first, and the trailer last if the file is whole."""

    def with_table(start: bytes, flags: bytes) -> bytes:
        return start + file.read(6 << (flags[0] & 7) if flags and flags[0] & 0x80 else 0)

    file.seek(0)
    yield with_table(header := file.read(13), header[10:11])
    while introducer := file.read(1):
        if introducer == b";":
            yield introducer
            return
        if introducer not in b",!":
            continue
        place = file.read(9 * (introducer == b","))
        parts = [with_table(introducer + place, place[8:]), file.read(1)]
        while (length := file.read(1)) not in (b"", b"\0"):
            parts += length, file.read(length[0])
        yield b"".join([*parts, length])


def is_whole(file: IO[bytes]) -> bool:
    """Pillow stops in silence between frames."""
    return b";" in blocks(file)


def without_metadata(file: IO[bytes]) -> Iterator[bytes]:
    return (
        block
        for block in blocks(file)
        if not block.startswith(_COMMENT_OR_APPLICATION) or block[3:14] in _NEEDED
    )
