"""Writes the smallest file that holds a picture's indices."""

from typing import NamedTuple

from gpumvq.io.picture import Indexed, Metadata
from gpumvq.io.png_chunks import GREY, INDEXED, Chunk
from gpumvq.io.stamp import PNG_BYTES, Stamp
from gpumvq.io.writing import formats, png
from gpumvq.io.writing.png_layout import PngLayout, plain_layout, smallest_layout
from gpumvq.io.writing.png_type import (
    is_of_type,
    kind_and_depth,
    layout_with_numbers,
    layouts_of_type,
)
from gpumvq.progress import ProgressCallback


class Packing(NamedTuple):
    format: str
    effort: int
    threads: int
    strips: bool
    reorders_palette: bool
    png_type: str
    may_be_grey: bool
    original: list[Chunk] | None  # the source's own chunks, if they show just this picture
    stamp: Stamp | None


def smallest_file(
    picture: Indexed, packing: Packing, on_progress: ProgressCallback
) -> tuple[bytes, int]:
    """Returns the file's bytes, and the number of its colours."""
    if packing.strips or (packing.png_type.startswith("grey") and picture.metadata.icc):
        packing = packing if picture.metadata.is_srgb else packing._replace(original=None)
        picture = formats.in_srgb(picture)
    if packing.strips:
        picture = picture._replace(metadata=Metadata(matte=picture.metadata.matte))
    if packing.format != "png":
        return _stamped(formats.encode(picture, packing.format), packing), len(picture.palette)
    layout, original = _layout_and_rival(picture, packing)
    if layout is None:
        return png.with_metadata(original, picture.metadata), len(picture.palette)
    if picture.stream:
        chunks = png.chunks_around(picture.stream, layout)
    else:
        chunks = png.picture_chunks(layout, packing.effort, packing.threads, on_progress)
    if original and _size(original) <= _size(chunks) + PNG_BYTES * bool(packing.stamp):
        return png.with_metadata(original, picture.metadata), len(picture.palette)
    colors = min(len(layout.palette) or len(picture.palette), len(picture.palette))
    return _stamped(png.with_metadata(chunks, picture.metadata), packing), colors


def _layout_and_rival(picture: Indexed, packing: Packing) -> tuple[PngLayout | None, list[Chunk]]:
    """Returns the layout to pack, and the source's chunks if they would do as well.

    One may be missing.
    """
    if picture.stream:
        return plain_layout(picture), []
    png_type, original = packing.png_type, packing.original or []
    kind = kind_and_depth(original)[0] if original else None
    layout = None
    # Masks and sprites are read by their numbers.
    is_numbered = kind == INDEXED and not png_type.startswith("grey")
    if is_numbered or (kind == GREY and png_type == "auto"):
        layout = layout_with_numbers(picture, original, png_type)
        if layout is None and png_type == "auto":
            return None, original
    layouts = (
        [layout]
        if layout
        else layouts_of_type(picture, png_type, not packing.reorders_palette, packing.may_be_grey)
    )
    is_rival = original and is_of_type(original, png_type, layouts[0].depth)
    return smallest_layout(layouts), original if is_rival else []


def _stamped(file: bytes, packing: Packing) -> bytes:
    return packing.stamp.put_on(file) if packing.stamp else file


def _size(chunks: list[Chunk]) -> int:
    return sum(12 + len(body) for _, body in chunks)
