"""Writes the blocks of a GIF file."""

import itertools
import struct

import numpy as np

from gpumvq.color import Array, code_bits
from gpumvq.machine import has_extension

MOST_DELAY = 65535
KEEP, CLEAR = 1, 2  # what happens to a frame's rectangle before the next is drawn
END = b";"


def header(width: int, height: int, palette: Array, loop: int = -1) -> bytes:
    """Returns a GIF's start. `loop` counts repeats: 0 is for ever, and -1 is none."""
    start = struct.pack("<6sHHBBB", b"GIF89a", width, height, 0xF0 | _bits(palette) - 1, 0, 0)
    repeat = b"!\xff\x0bNETSCAPE2.0\x03\x01" + struct.pack("<Hx", loop) if loop >= 0 else b""
    return start + _table(palette) + repeat


def control(delay: int, disposal: int, transparent: int | None) -> bytes:
    """Returns what precedes a frame. The delay is in hundredths of a second."""
    flags = disposal << 2 | (transparent is not None)
    return struct.pack("<3sBHBx", b"!\xf9\x04", flags, delay, transparent or 0)


def image(
    indices: Array, left: int, top: int, palette: Array, is_global: bool, lzw: bytes | None = None
) -> bytes:
    height, width = indices.shape
    bits, pixel_bits = _bits(palette), code_bits(len(palette))
    flags, table = (0, b"") if is_global else (0x80 | bits - 1, _table(palette))
    place = struct.pack("<cHHHHB", b",", left, top, width, height, flags)
    return place + table + bytes([pixel_bits]) + (lzw or _lzw(indices, pixel_bits)) + b"\0"


def _bits(palette: Array) -> int:
    return max(1, (len(palette) - 1).bit_length())


def _table(palette: Array) -> bytes:
    return palette[:, :3].tobytes().ljust(3 << _bits(palette), b"\0")


def _lzw(indices: Array, bits: int) -> bytes:
    indices = np.ascontiguousarray(indices, np.uint8)
    # Pillow's is slower and holds the GIL, which stalls the other stages of a video.
    if not has_extension():
        return _pillow_lzw(indices, bits)
    from gpumvq import _native

    return _native.lzw(indices, bits)


def _pillow_lzw(indices: Array, bits: int) -> bytes:
    from PIL import Image

    # Wider rows would change Pillow's buffer size, and with it where the sub-blocks end.
    rows = indices if indices.shape[1] <= 1 << 14 else indices.reshape(-1, 1)
    blocks = Image.fromarray(rows).tobytes("gif", "L", bits)
    stream = b"".join(blocks[at + 1 : at + 256] for at in range(0, len(blocks), 256))
    stream += b"\0" * _lacks_last_bit(stream, bits)
    parts = (stream[at : at + 255] for at in range(0, len(stream), 255))
    return b"".join(bytes([len(part)]) + part for part in parts)


def _lacks_last_bit(stream: bytes, bits: int) -> bool:
    """Returns whether Pillow has failed to widen the end code after the table grew."""
    clear = 1 << bits
    widths = [(clear + 1 + number).bit_length() for number in range(4095 - clear)]
    ends = list(itertools.accumulate(widths))
    since_clear = (8 * len(stream) - bits - 1) % (ends[-1] + 12)
    return any(
        since_clear == ends[(1 << width) - clear - 2] + width
        and int.from_bytes(stream[-2:], "little") >> 16 - width == clear + 1
        for width in range(bits + 1, 12)
    )
