"""Tells a video container by its first bytes, and checks that all of it is there.

FFmpeg takes the end of a cut-off file for the end of the clip, so the stated sizes are checked.
"""

import os
import struct
from typing import IO

_MOVIE_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_SIGNATURES = {
    b"\x1aE\xdf\xa3": "matroska",
    b"YUV4MPEG2 ": "yuv4mpegpipe",
    b"nut/multimedia": "nut",
    b"FLV\1": "flv",
}
STREAMS = "yuv4mpegpipe", "mpegts", "nut", "flv"  # they state no size, and are read from end to end
_MOST_PARTS = 100_000


def demuxer_for(head: bytes) -> str | None:
    """Returns FFmpeg's name for the container.

    None of these can point to another file or address.
    """
    if head[4:8] in _MOVIE_BOXES:
        return "mov"
    if head.startswith(b"RIFF") and head[8:12] == b"AVI ":
        return "avi"
    if head[:1] == head[188:189] == b"G" or head[4:5] == head[196:197] == b"G":
        return "mpegts"
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), None)


def missing_bytes(file: IO[bytes], demuxer: str) -> int:
    """Returns how far the container's top-level parts reach past the end of the file."""
    if demuxer in STREAMS:
        return 0
    size, at = file.seek(0, os.SEEK_END), 0
    part_size = {"mov": _box_size, "matroska": _element_size, "avi": _riff_size}[demuxer]
    for _ in range(_MOST_PARTS):
        if at >= size:
            break
        file.seek(at)
        length = part_size(file.read(16).ljust(16, b"\0"))
        if not length:  # it runs to the end of the file, or is a trailer of some other kind
            break
        at += length
    file.seek(0)
    return max(0, at - size)


def _box_size(head: bytes) -> int:
    short, name, long = struct.unpack(">I4sQ", head)
    return (long if short == 1 else short) if name in (*_MOVIE_BOXES, b"moof", b"uuid") else 0


def _element_size(head: bytes) -> int:
    if head[:4] not in (b"\x1aE\xdf\xa3", b"\x18S\x80g") or not head[4]:
        return 0
    length = 9 - head[4].bit_length()
    unknown = (1 << 7 * length) - 1
    size = int.from_bytes(head[4 : 4 + length], "big") & unknown
    return 0 if size == unknown else 4 + length + size


def _riff_size(head: bytes) -> int:
    name, size = struct.unpack_from("<4sI", head)
    return 8 + size if name == b"RIFF" and size != 0xFFFFFFFF else 0
