"""Applies what a file of any format says about its pixels, and turns the picture upright."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpumvq.backends import arrays
from gpumvq.color import Array
from gpumvq.io import linear_light, tone
from gpumvq.io.picture import CopiedMetadata, Metadata, Picture, upright
from gpumvq.io.primaries import BT709, PRIMARIES, icc_profile

_LEAST_DPI, _MOST_DPI = 1, 1e7  # Pillow gives 1 for a TIFF that states none
_HDR_CHUNKS = b"mDCv", b"cLLi"  # These are the drafts' names. The final ones are never copied.


class Cicp(NamedTuple):
    """Names a colour space by its numbers in ITU-T H.273, as cICP, AVIF and HEIC state it."""

    primaries: int
    transfer: int
    is_full_range: bool = True

    @property
    def is_known(self) -> bool:
        return tone.is_known(self.transfer) and self.primaries in (*PRIMARIES, tone.UNSPECIFIED)


@dataclass(repr=False, eq=False)
class Tags:
    """Holds what a file says of how its pixels are to be shown."""

    cicp: Cicp | None = None
    icc: bytes | None = None
    gamma: float | None = None
    chromaticity: tuple[float, ...] | None = None
    dpi: tuple[float, float] | None = None
    orientation: int = 1
    copied: CopiedMetadata = field(default_factory=CopiedMetadata)
    is_grey: bool = False

    @property
    def needs_conversion(self) -> bool:
        """Returns whether the levels are on a curve that a palette cannot be designed on."""
        cicp = self.cicp
        return cicp is not None and not (tone.is_like_srgb(cicp.transfer) and cicp.is_full_range)

    @property
    def is_linear(self) -> bool:
        """Returns whether a profile or a gamma says that the levels are about linear light."""
        is_stated = bool(self.icc or self.gamma)
        return is_stated and linear_light.light_of_codes(self.icc, self.gamma) is not None


def tagged_picture(pixels: Array, tags: Tags) -> Picture:
    """Returns the upright picture. It keeps the given array, if that needs no change."""
    is_deep = pixels.dtype == np.uint16
    if is_deep and (light := linear_light.light_of_codes(tags.icc, tags.gamma)) is not None:
        pixels = linear_light.on_srgb_curve(pixels, light)
        tags = replace(tags, icc=linear_light.profile_on_srgb_curve(tags.icc), gamma=None)
    icc, primaries, cicp = tags.icc, None, tags.cicp
    if cicp and tags.needs_conversion:
        tags = replace(tags, copied=_without_hdr_chunks(tags.copied))
        pixels = tone.to_srgb(pixels, cicp.transfer, cicp.primaries, cicp.is_full_range)
    elif cicp and PRIMARIES.get(cicp.primaries, BT709) != BT709 and not tags.is_grey:
        icc, primaries = icc_profile(cicp.primaries), cicp.primaries
    elif icc and icc[16:20] != b"RGB ":
        if icc[16:20] == b"GRAY" and tags.is_grey:
            from gpumvq.io.profiles import grey_in_srgb

            pixels = grey_in_srgb(arrays.host_bytes(pixels), icc)
        icc = None  # it is converted by now, or does not describe these pixels
    dpi = tags.dpi if all(_LEAST_DPI < dots < _MOST_DPI for dots in tags.dpi or ()) else None
    if tags.orientation != 1:
        pixels, dpi = (
            upright(pixels, tags.orientation),
            dpi[::-1] if dpi and tags.orientation > 4 else dpi,
        )
    metadata = Metadata(icc, _gamma(tags), _chromaticity(tags), dpi, primaries, tags.copied)
    return Picture(pixels, metadata, is_grey=tags.is_grey)


def _without_hdr_chunks(copied: CopiedMetadata) -> CopiedMetadata:
    leading, trailing = (
        tuple(chunk for chunk in chunks if chunk[0] not in _HDR_CHUNKS)
        for chunks in (copied.leading_chunks, copied.trailing_chunks)
    )
    return CopiedMetadata(leading, trailing, copied.geotiff)


def _gamma(tags: Tags) -> float | None:
    """Returns the stated gamma, if it is valid and is not that of sRGB."""
    gamma = tags.gamma
    if not isinstance(gamma, float) or not 0.01 < gamma < 100:
        return None
    return None if math.isclose(gamma, 1 / 2.2, abs_tol=0.006) else gamma


def _chromaticity(tags: Tags) -> tuple[float, ...] | None:
    points = tags.chromaticity or ()
    if len(points) != 8 or not all(0 < value < 1 for value in points[1::2]):
        return None
    return None if np.allclose(points, BT709, atol=0.002) else points
