"""Picks the type of a PNG: the one that was asked for, its source's, or the smallest."""

from dataclasses import replace

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.png_chunks import GREY, INDEXED, Chunk
from gpumvq.io.reading.png import numbers_of
from gpumvq.io.writing.png_layout import (
    PngLayout,
    grey_layout,
    indexed_layouts,
    is_grey,
    plain_layout,
)


def check_holds(png_type: str, entries: Array, looks_grey: bool) -> None:
    if png_type.startswith("indexed") and len(entries) > 256:
        raise OptionError(
            f"png_type {png_type} holds 256 colours, not {len(entries)}; use fewer colors, or auto"
        )
    if png_type.startswith("grey") and (entries[:, 3:] < 255).any():
        raise OptionError(
            f"png_type {png_type} cannot hold transparency; flatten it with --background, "
            "such as white, or use indexed"
        )
    if png_type.startswith("grey") and not looks_grey:
        raise OptionError(
            f"png_type {png_type} cannot hold colour; map the image onto greys with --palette, "
            "such as 000,555,aaa,fff, or use indexed"
        )


def kind_and_depth(chunks: list[Chunk]) -> tuple[int, int]:
    header = chunks[0][1]
    return header[9], header[8]


def is_of_type(kind: int, depth: int, png_type: str) -> bool:
    if png_type == "auto":
        return True
    wanted = GREY if png_type.startswith("grey") else INDEXED
    return kind == wanted and (depth == 8 or not png_type.endswith("8"))


def layouts_of_type(
    picture: Indexed, png_type: str, keeps_palette: bool, may_be_grey: bool
) -> list[PngLayout]:
    if png_type.startswith("grey"):
        return [grey_layout(picture, 8 if png_type == "grey8" else None)]
    layouts = indexed_layouts(picture, keeps_palette)
    if png_type == "indexed8":
        return [replace(layout, depth=8) for layout in layouts]
    # A profile describes RGB, and may not go with grey.
    is_plain = not (keeps_palette or picture.metadata.icc) and picture.alphas.min() == 255
    if png_type == "auto" and may_be_grey and is_plain and is_grey(picture.palette):
        return [layouts[0], grey_layout(picture)]
    return layouts


def layout_with_numbers(picture: Indexed, original: list[Chunk], png_type: str) -> PngLayout | None:
    """Returns the source's own indices or grey levels, or None if only its chunks hold them."""
    kind, depth = kind_and_depth(original)
    chunks = dict(original)
    if kind == GREY:
        return None if depth > 8 or b"tRNS" in chunks else grey_layout(picture, depth)
    indices = numbers_of(original)
    entries = int(indices.max()) + 1
    if 3 * entries > len(chunks[b"PLTE"]):
        return None
    palette = np.full((entries, 4), 255, np.uint8)
    palette[:, :3] = np.frombuffer(chunks[b"PLTE"], np.uint8, 3 * entries).reshape(-1, 3)
    alphas = np.frombuffer(chunks.get(b"tRNS", b""), np.uint8)[:entries]
    palette[: len(alphas), 3] = alphas
    layout = plain_layout(Indexed(indices, palette))
    return replace(layout, depth=8) if png_type == "indexed8" else layout
