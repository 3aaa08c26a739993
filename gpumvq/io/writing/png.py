"""PNG at the fewest bits a pixel. The bytes do not depend on the number of threads."""

import struct
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import IO

import deflate
import numpy as np
from zlib_ng import zlib_ng

from gpumvq.color import Array
from gpumvq.io.picture import Indexed, Metadata

# A small picture can afford a thorough search. A large one is cut into pieces for the threads.
_LEVEL_UP_TO_BYTES = ((1 << 20, 10), (1 << 22, 6))
_PIECE_BYTES, _PIECE_LEVEL = 1 << 19, 4
_WINDOW, _ADLER_BASE = 1 << 15, 65521


def write_png(picture: Indexed, file: IO[bytes], threads: int) -> None:
    height, width = picture.indices.shape
    entries, translucent = len(picture.palette), np.flatnonzero(picture.alphas < 255)
    if entries <= 256:
        depth, kind = next(bits for bits in (1, 2, 4, 8) if entries <= 1 << bits), 3
    else:
        depth, kind = 8, 6 if len(translucent) else 2

    def rows(top: int, bottom: int) -> memoryview:
        values = picture.indices[top:bottom]
        if entries > 256:
            palette = picture.palette[:, : 4 if len(translucent) else 3]
            values = Indexed(values, palette).to_array().reshape(len(values), -1)
        return _packed_rows(values, depth).reshape(-1).data

    def chunk(name: bytes, body: bytes) -> None:
        file.write(struct.pack(">I4s", len(body), name))
        file.write(body)
        file.write(struct.pack(">I", zlib_ng.crc32(body, zlib_ng.crc32(name))))

    file.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, 0))
    for name, body in _metadata_chunks(picture.metadata):
        chunk(name, body)
    if entries <= 256:
        chunk(b"PLTE", picture.palette[:, :3].tobytes())
        if len(translucent):
            chunk(b"tRNS", picture.alphas[: translucent[-1] + 1].tobytes())
    for piece in _compressed(rows, height, threads):
        chunk(b"IDAT", piece)
    chunk(b"IEND", b"")


def _packed_rows(values: Array, depth: int) -> Array:
    """Rows with filter 0: prediction does not help indices, nor colours from a palette."""
    per_byte = 8 // depth
    rows = np.zeros((len(values), 1 + -(-values.shape[1] // per_byte)), np.uint8)
    if depth == 8:
        rows[:, 1:] = values
        return rows
    for place in range(per_byte):
        part = values[:, place::per_byte].astype(np.uint8, copy=False)
        rows[:, 1 : 1 + part.shape[1]] |= part * np.uint8(1 << 8 - depth * (place + 1))
    return rows


def _metadata_chunks(metadata: Metadata) -> list[tuple[bytes, bytes]]:
    chunks = []
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC\0\0" + zlib_ng.compress(metadata.icc, 9)))
    elif not metadata.is_srgb:
        chunks.append((b"gAMA", struct.pack(">I", round((metadata.gamma or 1 / 2.2) * 1e5))))
        if metadata.chromaticity:
            chunks.append(
                (b"cHRM", struct.pack(">8I", *(round(v * 1e5) for v in metadata.chromaticity)))
            )
    if metadata.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(v / 0.0254) for v in metadata.dpi), 1)))
    return chunks


def _compressed(rows: Callable[[int, int], memoryview], height: int, threads: int) -> list[bytes]:
    row_bytes = len(rows(0, 1))
    for most, level in _LEVEL_UP_TO_BYTES:
        if height * row_bytes <= most:
            return [bytes(deflate.zlib_compress(rows(0, height), level))]
    step, back = -(-_PIECE_BYTES // row_bytes), -(-_WINDOW // row_bytes)

    def piece(top: int) -> tuple[bytes, int, int]:
        # Primed with the bytes before it, a piece packs as well as if the stream were whole.
        history = bytes(rows(max(0, top - back), top)[-_WINDOW:]) if top else b""
        packer = zlib_ng.compressobj(_PIECE_LEVEL, zlib_ng.DEFLATED, -15, 9, zdict=history)
        data = rows(top, top + step)
        end = zlib_ng.Z_FINISH if top + step >= height else zlib_ng.Z_SYNC_FLUSH
        return packer.compress(data) + packer.flush(end), zlib_ng.adler32(data), len(data)

    pieces, low, high = [], 1, 0
    with ThreadPoolExecutor(threads) as pool:
        for packed, adler, size in pool.map(piece, range(0, height, step)):
            pieces.append(packed)
            high = (high + (adler >> 16) + size * (low - 1)) % _ADLER_BASE
            low = (low + (adler & 0xFFFF) - 1) % _ADLER_BASE
    pieces[0] = b"\x78\x5e" + pieces[0]
    pieces[-1] += struct.pack(">HH", high, low)
    return pieces
