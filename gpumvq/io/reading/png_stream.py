"""Checks a PNG's chunks, and decodes plain 8-bit pixels several times as fast as Pillow does.

This loads neither NumPy nor Pillow, so the command line can decode while they are imported.
"""

import contextlib
import io
import itertools
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, NamedTuple, cast

import deflate

from gpumvq.errors import InputError, check_size
from gpumvq.io.png_chunks import (
    GREY,
    GREY_ALPHA,
    INDEXED,
    MOST_INFLATION,
    RGB,
    RGBA,
    SIGNATURE,
    Chunk,
    png_file,
)
from gpumvq.io.reading.memory import large_buffer
from gpumvq.machine import has_extension

if TYPE_CHECKING:
    from gpumvq.color import Array

_SAMPLES = {GREY: 1, RGB: 3, INDEXED: 1, GREY_ALPHA: 2, RGBA: 4}
_ADAM7 = (
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
)
_MOST_AT_ONCE = 2**31 - 1  # what libdeflate's binding takes
_STEP_BYTES = 1 << 24
_PIXEL_CHUNKS = b"IHDR", b"PLTE", b"tRNS", b"IDAT"
# The pixels' own chunks are kept only while they might be smaller than any made anew.
_SMALL_BYTES, _SMALL_BYTES_A_PIXEL = 1 << 22, 1.05


class Stream(NamedTuple):
    width: int
    height: int
    depth: int
    kind: int
    others: list[tuple[bytes, bytes]]  # the chunks that hold no pixels
    leading: int  # how many of those come before the pixels
    stored: list[Chunk]  # those that do; empty if `pixels` has them and they are large
    pixels: memoryview | None  # None unless it is 8-bit RGB or RGBA: Pillow decodes the others


def read_stream(
    file: IO[bytes], max_pixels: int, on_read: Callable[[], None] = lambda: None
) -> Stream:
    """Reads a PNG. `on_read` is called when all that is left runs without the GIL."""
    file.seek(0)
    head = file.read(33)
    if head[12:16] == b"CgBI":
        raise InputError(
            "the file is Apple's CgBI, from an iOS app, and not standard PNG; "
            "convert it with `pngcrush -revert-iphone-optimizations`"
        )
    if len(head) < 33 or not head.startswith(SIGNATURE + b"\0\0\0\rIHDR"):
        raise _damaged("it does not begin with IHDR")
    width, height, depth, kind, compression, filter, interlace = struct.unpack_from(
        ">II5B", head, 16
    )
    if kind not in _SAMPLES or depth not in (1, 2, 4, 8, 16) or not width * height:
        raise _damaged("its header is not valid")
    check_size(width, height, max_pixels)
    _check_methods(compression, filter, interlace)
    chunks, packed = _chunks_and_data(file)
    before = itertools.takewhile(b"IDAT".__ne__, (name for name, _ in chunks))
    leading = sum(name not in _PIXEL_CHUNKS for name in before)
    others = [(name, body) for name, body in chunks if name not in _PIXEL_CHUNKS]
    firsts = {name: body for name, body in reversed(chunks) if name in _PIXEL_CHUNKS[:3]}
    stored: list[Chunk] = [(name, firsts[name]) for name in _PIXEL_CHUNKS if name in firsts]
    bits = depth * _SAMPLES[kind]
    on_read()
    rows = _inflated(packed, _rows_size(width, height, bits, interlace))
    is_plain = depth == 8 and kind in (RGB, RGBA) and not interlace and b"tRNS" not in firsts
    if not (is_plain and rows and has_extension()):
        stored.append((b"IDAT", bytes(packed)))
        return Stream(width, height, depth, kind, others, leading, stored, None)
    from gpumvq import _native

    # The extension takes any buffer, though its stubs name only arrays.
    if not _native.unfilter(cast("Array", rows), height, width, bits // 8):
        raise _damaged("a row has an unknown filter")
    is_small = len(packed) <= max(_SMALL_BYTES, _SMALL_BYTES_A_PIXEL * width * height)
    pixels = memoryview(rows)[: height * width * bits // 8]
    stored = [*stored, (b"IDAT", packed)] if is_small else []
    return Stream(width, height, depth, kind, others, leading, stored, pixels)


def _chunks_and_data(file: IO[bytes]) -> tuple[list[tuple[bytes, bytes]], memoryview]:
    """Reads the chunks. The bodies of IDAT are joined as they come, and left empty in the list."""
    chunks = []
    packed = large_buffer(file.seek(0, os.SEEK_END))
    for name, body in read_chunks(file):
        if name == b"IDAT":
            packed.write(body)
        chunks.append((name, b"" if name == b"IDAT" else body))
    return chunks, memoryview(packed)[: packed.tell()]


def _check_methods(compression: int, filter: int, interlace: int) -> None:
    methods = ("compression", compression, 0), ("filter", filter, 0), ("interlace", interlace, 1)
    for name, method, most in methods:
        if method > most:
            raise InputError(f"the PNG file has an unknown {name} method, {method}")


def _damaged(cause: str) -> InputError:
    return InputError(f"the PNG file is damaged or truncated ({cause})")


def read_chunks(file: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Yields each name and body. Like a viewer, it skips damaged chunks that hold no pixels."""
    left = file.seek(0, os.SEEK_END) - file.seek(len(SIGNATURE))
    while (left := left - 12) >= 0:
        size, name = struct.unpack(">I4s", file.read(8))
        if name == b"IEND":
            return
        body, left = file.read(min(size, left)), left - size
        checksum = deflate.crc32(body, deflate.crc32(name)).to_bytes(4, "big")
        if left >= 0 and checksum == file.read(4):
            if name[:1].isupper() and name not in _PIXEL_CHUNKS:
                raise InputError(
                    f"the PNG file has an unknown critical chunk, {name.decode('latin-1')}, "
                    "without which it cannot be shown"
                )
            yield name, body
        elif name in (*_PIXEL_CHUNKS, b"fdAT", b"fcTL"):
            raise _damaged(
                f"{name.decode()} {'is cut short' if left < 0 else 'has a wrong checksum'}"
            )


def without_animation(data: bytes) -> bytes:
    """Returns an APNG as a viewer that cannot animate sees it, and any other file as it is."""
    if not data.startswith(SIGNATURE) or b"acTL" not in data:
        return data
    chunks = list(read_chunks(io.BytesIO(data)))
    still = [(name, body) for name, body in chunks if name not in (b"acTL", b"fcTL", b"fdAT")]
    return png_file(still) if len(still) < len(chunks) else data


def _rows_size(width: int, height: int, bits: int, interlace: int) -> int:
    passes = _ADAM7 if interlace else [(0, 0, 1, 1)]
    shapes = [(-((x - width) // across), -((y - height) // down)) for x, y, across, down in passes]
    return sum(rows * (1 + (columns * bits + 7) // 8) for columns, rows in shapes if columns)


def _inflated(packed: bytes | memoryview, size: int) -> bytearray | None:
    """Returns the rows; or None for a stream that is sound, but that libdeflate does not take
    whole.
    """
    if size <= min(MOST_INFLATION * len(packed), _MOST_AT_ONCE):
        with contextlib.suppress(deflate.DeflateError):
            if len(rows := deflate.zlib_decompress(packed, size)) == size:
                return rows if isinstance(rows, bytearray) else bytearray(rows)
    # Pillow stops at the last row, and so never sees the checksum.
    inflater, total = zlib.decompressobj(), 0
    try:
        while total <= 2 * size + _STEP_BYTES and (
            part := inflater.decompress(packed, _STEP_BYTES)
        ):
            total, packed = total + len(part), inflater.unconsumed_tail
    except zlib.error as error:
        is_checksum = "data check" in str(error)
        raise _damaged(
            "its data has a wrong checksum" if is_checksum else "its data is not valid"
        ) from None
    if total < size:
        raise _damaged("its data ends early")
    return None
