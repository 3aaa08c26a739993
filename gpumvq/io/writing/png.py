"""Writes a PNG file's chunks."""

import struct

import deflate
import numpy as np

from gpumvq.io.picture import INCHES_A_METRE, Metadata
from gpumvq.io.png_chunks import Chunk, png_file
from gpumvq.io.writing.png_layout import PngLayout
from gpumvq.io.writing.zlib_stream import compressed
from gpumvq.progress import ProgressCallback

_MOST_CHUNK_BYTES = 1 << 30  # the format allows under 2 GB
_SRGB_TRANSFER = 13  # its number in ITU-T H.273


def picture_chunks(
    layout: PngLayout, effort: int, threads: int, on_progress: ProgressCallback
) -> list[Chunk]:
    """Returns the chunks that hold the pixels, from IHDR to IDAT."""
    stream = compressed(layout.rows, len(layout.indices), effort, threads, on_progress)
    return chunks_around(stream, layout)


def chunks_around(stream: list[bytes], layout: PngLayout) -> list[Chunk]:
    height, width = layout.indices.shape
    chunks: list[Chunk] = [
        (b"IHDR", struct.pack(">IIBB3x", width, height, layout.depth, layout.kind))
    ]
    if len(layout.palette):
        chunks.append((b"PLTE", layout.palette[:, :3].tobytes()))
    if len(translucent := np.flatnonzero(layout.palette[:, 3] < 255)):
        chunks.append((b"tRNS", layout.palette[: translucent[-1] + 1, 3].tobytes()))
    data = memoryview(b"".join(stream))
    starts = range(0, len(data), _MOST_CHUNK_BYTES)
    return chunks + [(b"IDAT", data[at : at + _MOST_CHUNK_BYTES]) for at in starts]


def with_metadata(chunks: list[Chunk], metadata: Metadata) -> bytes:
    trailing = metadata.copied.trailing_chunks
    return png_file([chunks[0], *metadata_chunks(metadata), *chunks[1:], *trailing])


def metadata_chunks(metadata: Metadata) -> list[Chunk]:
    chunks: list[Chunk] = []
    if metadata.primaries:
        chunks.append((b"cICP", bytes([metadata.primaries, _SRGB_TRANSFER, 0, 1])))
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC\0\0" + deflate.zlib_compress(metadata.icc, 9)))
    elif not metadata.is_srgb:
        chunks.append((b"gAMA", struct.pack(">I", round((metadata.gamma or 1 / 2.2) * 1e5))))
        if metadata.chromaticity:
            chunks.append(
                (b"cHRM", struct.pack(">8I", *(round(v * 1e5) for v in metadata.chromaticity)))
            )
    copied = metadata.copied.leading_chunks
    if metadata.dpi and b"pHYs" not in dict(copied):
        per_metre = (round(dots * INCHES_A_METRE) for dots in metadata.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    return [*chunks, *copied]
