"""Reads the colour tags of an AVIF file, which Pillow does not pass on."""

import struct
from collections.abc import Iterator
from typing import IO

from gpumvq.io.reading.tags import Cicp

_MOST_HEAD_BYTES = 1 << 20  # the boxes that describe the items come first, and are small


def cicp_of(file: IO[bytes]) -> Cicp | None:
    """Returns that of the primary item. An alpha plane or a gain map has its own."""
    position = file.tell()
    file.seek(0)
    head = file.read(_MOST_HEAD_BYTES)
    file.seek(position)
    try:
        meta = dict(_boxes(dict(_boxes(head))[b"meta"][4:]))
        properties = dict(_boxes(meta[b"iprp"]))
        listed, primary = (
            list(_boxes(properties[b"ipco"])),
            int.from_bytes(meta[b"pitm"][4:], "big"),
        )
        own = [listed[place - 1] for place in _places(properties[b"ipma"], primary) if place]
        # The tiles of a grid may have the tags in its stead.
        for name, body in own + listed * (b"av1C" not in dict(own)):
            if name == b"colr" and body.startswith(b"nclx"):
                return Cicp(*struct.unpack_from(">HH", body, 4))
    except (LookupError, struct.error):
        pass  # the decoder has the last word on a damaged file
    return None


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        yield name, data[at + 8 : at + size]
        at += size if size >= 8 else len(data)


def _places(associations: bytes, item: int) -> list[int]:
    """Returns where an item's properties are in the list of all, from 1."""
    version, flags, count = struct.unpack_from(">B2xBI", associations)
    head, place, at = struct.Struct(">IB" if version else ">HB"), "H" if flags & 1 else "B", 8
    for _ in range(count):
        number, size = head.unpack_from(associations, at)
        places = struct.Struct(f">{size}{place}")
        if number == item:
            most = 0x7FFF if place == "H" else 0x7F
            return [value & most for value in places.unpack_from(associations, at + head.size)]
        at += head.size + places.size
    return []
