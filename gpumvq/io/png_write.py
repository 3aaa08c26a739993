"""PNG at the fewest bits a pixel. The bytes do not depend on the number of threads."""

import struct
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
_WINDOW = 1 << 15


def write_png(picture: Indexed, file: IO[bytes], threads: int) -> None:
    height, width = picture.indices.shape
    entries, translucent = len(picture.palette), np.flatnonzero(picture.alphas < 255)
    if entries <= 256:
        depth, kind = next(bits for bits in (1, 2, 4, 8) if entries <= 1 << bits), 3
        rows = _packed_rows(picture.indices, depth)
    else:
        depth, kind = 8, 6 if len(translucent) else 2
        palette = picture.palette[:, : 4 if len(translucent) else 3]
        rows = _packed_rows(Indexed(picture.indices, palette).to_array().reshape(height, -1), 8)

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
    for piece in _compressed(rows.reshape(-1).data, threads):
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


def _compressed(data: memoryview, threads: int) -> list[bytes]:
    for most, level in _LEVEL_UP_TO_BYTES:
        if len(data) <= most:
            return [bytes(deflate.zlib_compress(data, level))]

    def piece(start: int) -> bytes:
        # Primed with the bytes before it, a piece packs as well as if the stream were whole.
        history = bytes(data[max(0, start - _WINDOW) : start])
        packer = zlib_ng.compressobj(_PIECE_LEVEL, zlib_ng.DEFLATED, -15, 9, zdict=history)
        end = zlib_ng.Z_FINISH if start + _PIECE_BYTES >= len(data) else zlib_ng.Z_SYNC_FLUSH
        return packer.compress(data[start : start + _PIECE_BYTES]) + packer.flush(end)

    with ThreadPoolExecutor(threads) as pool:
        pieces = list(pool.map(piece, range(0, len(data), _PIECE_BYTES)))
    pieces[0] = b"\x78\x5e" + pieces[0]
    pieces[-1] += struct.pack(">I", zlib_ng.adler32(data))
    return pieces
