"""Writes BMP at 1, 4 or 8 bits, uncompressed and with the old header that panels take."""

import struct

import numpy as np

from gpumvq.io.picture import INCHES_A_METRE, Indexed
from gpumvq.scanlines import packed_rows

_HEADER_BYTES = 54


def encode_bmp(picture: Indexed) -> bytes:
    (height, width), entries = picture.indices.shape, len(picture.palette)
    depth = next(bits for bits in (1, 4, 8) if entries <= 1 << bits)
    table = np.zeros((1 << depth, 4), np.uint8)  # in full, since firmware seldom reads the count
    table[:entries, :3] = picture.palette[:, 2::-1]
    if picture.metadata.matte:
        table[:entries, :3][picture.alphas == 0] = picture.metadata.matte[2::-1]
    rows = packed_rows(picture.indices[::-1], depth)[:, 1:]
    data = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))).tobytes()
    start, per_metre = (
        _HEADER_BYTES + table.size,
        [round(dots * INCHES_A_METRE) for dots in picture.metadata.dpi or (0, 0)],
    )
    header = struct.pack("<2sI4xI", b"BM", start + len(data), start)
    header += struct.pack(
        "<IiiHH4xIiiI4x", 40, width, height, 1, depth, len(data), *per_metre, len(table)
    )
    return header + table.tobytes() + data
