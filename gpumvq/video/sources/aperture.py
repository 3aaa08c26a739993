"""Reads the part of a frame that its container says to show, which PyAV does not pass on."""

import struct
from collections.abc import Iterator
from typing import IO

Margins = tuple[int, int, int, int]  # left, top, right and bottom

_MOST_HEADER_BYTES = 1 << 26
_MOST_PARTS = 10_000
_SEGMENT, _TRACKS, _TRACK, _VIDEO, _CLUSTER = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x1F43B675
_PIXEL_CROPS = 0x54CC, 0x54BB, 0x54DD, 0x54AA
_SAMPLE_ENTRY_BYTES = 78  # before the boxes within it

Span = tuple[int, int]


def margins(file: IO[bytes], demuxer: str, track: int, width: int, height: int) -> Margins:
    """Returns the margins to cut off. They are 0 if the container states none that make sense."""
    position, found = file.tell(), (0, 0, 0, 0)
    try:
        if demuxer == "mov":
            found = _clean_aperture(file, track, width, height)
        elif demuxer == "matroska":
            found = _pixel_crop(file, track)
    except (LookupError, ZeroDivisionError, struct.error):
        pass
    file.seek(position)
    fits = min(found) >= 0 and found[0] + found[2] < width and found[1] + found[3] < height
    return found if fits else (0, 0, 0, 0)


def _clean_aperture(file: IO[bytes], track: int, width: int, height: int) -> Margins:
    def within(span: Span, name: bytes | None, skip: int = 0) -> list[Span]:
        return [part for own, part in _boxes(file, span[0] + skip, span[1]) if name in (own, None)]

    span = within(within((0, file.seek(0, 2)), b"moov")[0], b"trak")[track]
    for name in (b"mdia", b"minf", b"stbl", b"stsd"):
        span = within(span, name)[0]
    file.seek(within(within(span, None, 8)[0], b"clap", _SAMPLE_ENTRY_BYTES)[0][0])
    ratios = struct.unpack(">4IiIiI", file.read(32))
    across, down, x, y = (ratios[i] / ratios[i + 1] for i in range(0, 8, 2))
    left, top = round((width - across) / 2 + x), round((height - down) / 2 + y)
    return left, top, width - left - round(across), height - top - round(down)


def _boxes(file: IO[bytes], at: int, end: int) -> Iterator[tuple[bytes, Span]]:
    for _ in range(_MOST_PARTS):
        if at + 8 > end:
            return
        file.seek(at)
        short, name, long = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        size, head = (long, 16) if short == 1 else (short or end - at, 8)
        yield name, (at + head, min(end, at + size))
        at += max(size, head)


def _pixel_crop(file: IO[bytes], track: int) -> Margins:
    def within(span: Span, wanted: int) -> list[Span]:
        return [part for name, part in _elements(file, *span) if name == wanted]

    segment = within((0, min(file.seek(0, 2), _MOST_HEADER_BYTES)), _SEGMENT)[0]
    video = within(within(within(segment, _TRACKS)[0], _TRACK)[track], _VIDEO)[0]
    values = dict.fromkeys(_PIXEL_CROPS, 0)
    for name, (start, end) in list(_elements(file, *video)):
        if name in values:
            file.seek(start)
            values[name] = int.from_bytes(file.read(min(8, end - start)), "big")
    left, top, right, bottom = values.values()
    return left, top, right, bottom


def _elements(file: IO[bytes], at: int, end: int) -> Iterator[tuple[int, Span]]:
    for _ in range(_MOST_PARTS):
        if at >= end:
            return
        file.seek(at)
        head = file.read(12)
        middle = 9 - head[0].bit_length()
        length = 9 - head[middle].bit_length()
        name, start = int.from_bytes(head[:middle], "big"), at + middle + length
        if name == _CLUSTER:
            return
        at = start + (int.from_bytes(head[middle : middle + length], "big") & (1 << 7 * length) - 1)
        yield name, (start, min(end, at))
