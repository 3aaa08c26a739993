"""The smallest file that holds a picture's indices."""

from dataclasses import replace

from gpumvq.frozen import frozen
from gpumvq.io.picture import Indexed, Metadata
from gpumvq.io.png_chunks import Chunk
from gpumvq.io.writing import formats, png
from gpumvq.io.writing.png_layout import plain_layout, smallest_layout
from gpumvq.progress import Watch


@frozen
class Packing:
    format: str
    effort: int
    threads: int
    strips: bool
    reorders_palette: bool
    may_be_smooth: bool
    original: list[Chunk] | None  # the source's own chunks, if they show just this picture


def smallest_file(picture: Indexed, packing: Packing, watch: Watch) -> tuple[bytes, int]:
    """With the number of its colours."""
    original = packing.original
    if packing.strips:
        original = original if picture.metadata.is_srgb else None
        picture = replace(formats.in_srgb(picture), metadata=Metadata())
    if packing.format != "png":
        return formats.encode(picture, packing.format), len(picture.palette)
    if picture.stream:
        layout = plain_layout(picture)
        chunks = png.chunks_around(picture.stream, layout)
    else:
        layout = smallest_layout(picture, not packing.reorders_palette, packing.may_be_smooth)
        chunks = png.picture_chunks(layout, packing.effort, packing.threads, watch)
    if original and _size(original) <= _size(chunks):
        chunks = original
    return png.with_metadata(chunks, picture.metadata), len(layout.palette) or len(picture.palette)


def _size(chunks: list[Chunk]) -> int:
    return sum(12 + len(body) for _, body in chunks)
