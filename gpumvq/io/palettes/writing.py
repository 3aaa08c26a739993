"""Writes a palette with its shares, as GIMP's format, hex lines, JSON or a PNG strip."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.writing.formats import encode

PALETTE_FORMATS = ("gpl", "hex", "json", "png")
_STRIP_SIDE = 32


def palette_format(path: Path) -> str:
    suffix = path.suffix.lower()[1:].replace("txt", "hex")
    if suffix not in PALETTE_FORMATS:
        raise OptionError(f"{path}: a palette file ends in .gpl, .hex, .txt, .json or .png")
    return suffix


def hex_code(color: Any) -> str:
    return "#" + bytes(color[:3] if len(color) == 3 or color[3] == 255 else color).hex()


def swatches(palette: Array, counts: Array) -> list[dict[str, Any]]:
    """Returns the colours as JSON has them, commonest first."""
    colors, shares = palette.tolist(), (counts / counts.sum()).tolist()
    order = np.argsort(-counts, kind="stable")
    return [{"hex": hex_code(colors[i]), "rgb": colors[i], "share": shares[i]} for i in order]


def encode_palette(entries: list[dict[str, Any]], format: str) -> bytes:
    if format == "png":
        side = _STRIP_SIDE if len(entries) <= 256 else 1
        indices = np.tile(np.arange(len(entries)).repeat(side), (_STRIP_SIDE, 1))
        return encode(Indexed(indices, np.array([e["rgb"] for e in entries], np.uint8)), "png")
    if format == "json":
        lines = ['{"colors": [', ",\n".join(f"  {json.dumps(entry)}" for entry in entries), "]}"]
    elif format == "hex":
        lines = [entry["hex"] for entry in entries]
    else:
        channels = ["Channels: RGBA"] if len(entries[0]["rgb"]) == 4 else []  # as Aseprite has it
        lines = ["GIMP Palette", "Name: gpumvq", *channels, "#"]
        lines += [" ".join(f"{v:3}" for v in e["rgb"]) + f"\t{e['share']:.2%}" for e in entries]
    return "\n".join([*lines, ""]).encode()
