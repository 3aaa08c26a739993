"""Reads a GIF file block by block, without decoding it."""

import io
import struct
from collections.abc import Iterator
from typing import IO

from gpumvq.io.writing import gif

_EMPTY_FRAME = b"," + struct.pack("<4HB", 0, 0, 1, 1, 0x80) + bytes(6) + b"\2\2\x44\1\0"
_COMMENT_OR_APPLICATION = b"!\xfe", b"!\xff"
_NEEDED = b"NETSCAPE2.0", b"ANIMEXTS1.0", b"ICCRGBG1012"


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Yields the header first, and the trailer last if the file is whole."""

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
    """Returns whether the file has its trailer. Pillow stops in silence between frames."""
    return b";" in blocks(file)


def without_metadata(file: IO[bytes]) -> Iterator[bytes]:
    return (
        block
        for block in blocks(file)
        if not block.startswith(_COMMENT_OR_APPLICATION) or block[3:14] in _NEEDED
    )


def has_one_palette(file: IO[bytes]) -> bool:
    return not any(block[:1] == b"," and block[9] & 0x80 for block in blocks(file))


def on_screen(file: IO[bytes]) -> IO[bytes]:
    """Returns the file, with an empty frame for each that lies wholly off the screen.

    Browsers show nothing of those, and Pillow would enlarge the picture to reach them.
    """
    header, *rest = (block[:10] for block in blocks(file))
    screen = struct.unpack_from("<HH", header, 6)
    images = [block for block in rest if block[:1] == b","]
    if not all(screen) or not any(_is_off(image, screen) for image in images[1:]):
        return file
    mended, control, is_first = io.BytesIO(), b"", True
    for block in blocks(file):
        if block.startswith(b"!\xf9"):
            control = block
            continue
        if block[:1] == b",":
            if not is_first and _is_off(block, screen):
                control = gif.control(int.from_bytes(control[4:6], "little"), gif.KEEP, 0)
                block = _EMPTY_FRAME
            mended.write(control)
            control, is_first = b"", False
        mended.write(block)
    return mended


def _is_off(image: bytes, screen: tuple[int, ...]) -> bool:
    left, top = struct.unpack_from("<HH", image, 1)
    return bool(left >= screen[0] or top >= screen[1])
