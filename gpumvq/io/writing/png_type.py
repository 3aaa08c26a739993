"""Picks the type of a PNG: the one that was asked for, its source's, or the smallest."""

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.png_chunks import GREY, INDEXED, Chunk
from gpumvq.io.reading.png import numbers_of
from gpumvq.io.writing.png_layout import (
    TINY_PIXELS,
    PngLayout,
    grey_layout,
    indexed_layouts,
    is_grey,
    plain_layout,
    true_color_layout,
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


def is_of_type(chunks: list[Chunk], png_type: str, fewest_bits: int) -> bool:
    """Returns whether a file is of the type, given the fewest bits that would hold its pixels."""
    wanted = GREY if png_type.startswith("grey") else INDEXED
    depth = 8 if png_type.endswith("8") else fewest_bits
    return png_type == "auto" or kind_and_depth(chunks) == (wanted, depth)


def layouts_of_type(
    picture: Indexed, png_type: str, keeps_palette: bool, may_be_grey: bool
) -> list[PngLayout]:
    if png_type.startswith("grey"):
        return [grey_layout(picture, 8 if png_type == "grey8" else None)]
    layouts = indexed_layouts(picture, keeps_palette)
    if png_type == "indexed8":
        return [layout._replace(depth=8) for layout in layouts]
    if png_type != "auto" or keeps_palette or picture.kept or layouts[0].kind != INDEXED:
        return layouts
    may_be_grey &= not picture.metadata.icc  # A profile describes RGB, and may not go with grey.
    if may_be_grey and picture.alphas.min() == 255 and is_grey(picture.palette):
        return [layouts[0], grey_layout(picture)]
    if picture.indices.size <= TINY_PIXELS:
        return [*layouts, true_color_layout(picture, may_be_grey)]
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
    return layout._replace(depth=8) if png_type == "indexed8" else layout
