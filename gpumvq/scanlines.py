"""Packs PNG's rows into bytes, and joins pieces that were deflated apart into one zlib stream."""

import struct
from typing import NamedTuple

import numpy as np

from gpumvq.color import Array

ADLER_BASE = 65521
_ZLIB_HEADER = b"\x78\x5e"


class Piece(NamedTuple):
    deflated: bytes  # whole bytes
    adler: int  # the checksum and the size of what it holds
    size: int


def packed_rows(values: Array, depth: int, spare_bytes: int = 0) -> Array:
    """Returns the rows, each after a byte of 0 and with its first pixel in the highest bits.

    The spare bytes lie in memory after the last row.
    """
    per_byte = 8 // depth
    height, pitch = len(values), 1 + -(-values.shape[1] // per_byte)
    rows = np.zeros(height * pitch + spare_bytes, np.uint8)[: height * pitch].reshape(height, pitch)
    if depth == 8:
        rows[:, 1:] = values
        return rows
    for place in range(per_byte):
        part = values[:, place::per_byte].astype(np.uint8, copy=False)
        rows[:, 1 : 1 + part.shape[1]] |= part * np.uint8(1 << 8 - depth * (place + 1))
    return rows


def adler_of_sums(plain: int, weighted: int, size: int) -> int:
    """Returns Adler-32, from the bytes' sum and their sum weighted by distance from the end."""
    return (weighted + size) % ADLER_BASE << 16 | (plain + 1) % ADLER_BASE


def zlib_stream(pieces: list[Piece]) -> list[bytes]:
    low, high = 1, 0
    for _, adler, size in pieces:
        high = (high + (adler >> 16) + size * (low - 1)) % ADLER_BASE
        low = (low + (adler & 0xFFFF) - 1) % ADLER_BASE
    return [_ZLIB_HEADER, *(piece.deflated for piece in pieces), struct.pack(">HH", high, low)]
