"""Defines pictures as they are read, and as they are written."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumvq.color import Array, NDArray, look_up
from gpumvq.geometry import Reduction
from gpumvq.io.png_chunks import Chunk

GeoTiffTags = tuple[tuple[int, int, Any], ...]  # Each is a tag's number, type and value.

INCHES_A_METRE = 1 / 0.0254


class CopiedMetadata(NamedTuple):
    """Holds what passes as it came, from a file to another of its own format."""

    leading_chunks: tuple[tuple[bytes, bytes], ...] = ()  # PNG's, before the pixels and after them
    trailing_chunks: tuple[tuple[bytes, bytes], ...] = ()
    geotiff: GeoTiffTags = ()


class Metadata(NamedTuple):
    """Holds what travels with the pixels. With no profile, gamma or chromaticity they are sRGB."""

    icc: bytes | None = None
    gamma: float | None = None  # as PNG states it: 0.45455 is close to sRGB
    chromaticity: tuple[float, ...] | None = None  # x and y of white, red, green and blue
    dpi: tuple[float, float] | None = None
    primaries: int | None = None  # their number in ITU-T H.273, if `icc` was made from that
    copied: CopiedMetadata = CopiedMetadata()
    matte: tuple[int, ...] | None = None  # what transparent shows as, in a format that has none

    @property
    def is_srgb(self) -> bool:
        return self.icc is None and self.gamma is None and self.chromaticity is None

    def in_srgb(self) -> "Metadata":
        return Metadata(dpi=self.dpi, copied=self.copied, matte=self.matte)


@dataclass(frozen=True, repr=False, eq=False)
class Picture:
    """Holds an image's pixels, and what its file said besides."""

    pixels: Any  # as `arrays.checked` gives them
    metadata: Metadata = Metadata()
    stored: list[Chunk] | None = None  # a small PNG's own chunks, if they hold just these pixels
    is_grey: bool = False  # by its format, and not only by its look
    stamped_file: bytes | None = None  # the whole of it, if it may be gpumvq's own
    notes: tuple[str, ...] = ()  # These say what had to be left out on the way in.
    reduction: Reduction | None = None  # It is set if the decoder has scaled the pixels down.


class Indexed(NamedTuple):
    indices: Array
    palette: NDArray[np.uint8]
    metadata: Metadata = Metadata()
    stream: list[bytes] | None = None  # the indices as zlib or LZW, if the search has coded them
    kept: tuple[int, ...] = ()  # These entries stay in the file, even if no pixel has them.

    @property
    def alphas(self) -> NDArray[np.uint8]:
        if self.palette.shape[1] == 4:
            return self.palette[:, 3]
        return np.full(len(self.palette), 255, np.uint8)

    def to_array(self) -> NDArray[np.uint8]:
        return look_up(self.palette, self.indices)


def upright(pixels: Array, orientation: int) -> Array:
    """Returns a view turned as an EXIF orientation from 1 to 8 asks."""
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
