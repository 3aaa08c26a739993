"""Converts a Pillow image of any mode, to upright RGB or RGBA pixels and their metadata."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from gpumvq.backends import arrays
from gpumvq.color import Array
from gpumvq.errors import InputError, check_size
from gpumvq.io import tone
from gpumvq.io.picture import CopiedMetadata, GeoTiffTags, Picture
from gpumvq.io.primaries import adobe_rgb_profile
from gpumvq.io.reading.exif import ORIENTATION, dpi_of, orientation_of, states_adobe_rgb
from gpumvq.io.reading.tags import Cicp, Tags, tagged_picture

_STRIP_PIXELS = 1 << 17
# The scale, tie points and transformation; the keys and their values; and rational polynomials.
_GEOTIFF_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844


def from_pillow(
    image: Image.Image,
    max_pixels: int,
    cicp: Cicp | None = None,
    rgb: memoryview | None = None,
    deep_pixels: Callable[[], Array | None] = lambda: None,
) -> Picture:
    """Converts a Pillow image to a picture.

    `cicp` is a colour space that Pillow does not pass on. `rgb`, if set, has the pixels.
    `deep_pixels` gives them in 16 bits, if the file has that.
    """
    check_size(image.width, image.height, max_pixels)
    if 0 in image.size:
        raise InputError(f"the image is empty: its size is {image.size}")
    cicp = cicp or _cicp_of(image)
    geotiff = _geotiff_tags(image)  # loading turns a TIFF, and forgets that it did
    try:
        image.load()
    except OSError as error:
        raise InputError(f"the image is damaged or truncated ({error})") from error
    info, is_grey = image.info, Image.getmodebase(image.mode) == "L"
    tags = Tags(dpi=dpi_of(image), orientation=orientation_of(image), is_grey=is_grey)
    tags.copied = CopiedMetadata(geotiff=geotiff)
    icc = info.get("icc_profile")
    icc = icc if isinstance(icc, bytes) else None
    # A profile says more than the numbers, except that it cannot describe HDR.
    if cicp and cicp.is_known and (not icc or tone.is_hdr(cicp.transfer)):
        tags.cicp = cicp
    elif icc:
        tags.icc = icc
    elif not is_grey and states_adobe_rgb(image):
        tags.icc = adobe_rgb_profile()
    elif "srgb" not in info:
        tags.gamma, tags.chromaticity = info.get("gamma"), info.get("chromaticity")
    pixels = None if rgb is None else np.asarray(rgb).reshape(image.height, -1, 3)
    if pixels is None and tags.is_linear:
        is_deep_grey = image.mode.startswith("I;16") and "transparency" not in info
        pixels = np.asarray(image).astype(np.uint16) if is_deep_grey else deep_pixels()
    if pixels is None:
        pixels = pixels_of(image)
    return tagged_picture(arrays.checked(pixels), tags)


def _geotiff_tags(image: Image.Image) -> GeoTiffTags:
    tags: Any = getattr(image, "tag_v2", {})
    if tags.get(ORIENTATION, 1) != 1:
        return ()
    return tuple((tag, tags.tagtype[tag], tags[tag]) for tag in _GEOTIFF_TAGS if tag in tags)


def _cicp_of(image: Image.Image) -> Cicp | None:
    stated = image.info.get("nclx_profile")  # from HEIC
    return stated and Cicp(stated["color_primaries"], stated["transfer_characteristics"])


def pixels_of(image: Image.Image) -> Array:
    if image.mode == "F":
        return np.asarray(image)
    if image.mode.startswith("I"):
        return _deep_grey(image)
    if image.mode in ("CMYK", "LAB"):
        from gpumvq.io.profiles import image_in_srgb

        image = image_in_srgb(image)
    elif image.mode == "La":
        image = image.convert("LA")
    mode = "RGBA" if image.has_transparency_data else "RGB"
    # In strips, since Pillow's own export holds the image twice more and misses the cache.
    pixels = np.empty((image.height, image.width, len(mode)), np.uint8)
    step = max(1, _STRIP_PIXELS // image.width)
    for top in range(0, image.height, step):
        strip = image.crop((0, top, image.width, min(top + step, image.height)))
        pixels[top : top + step] = np.asarray(strip if strip.mode == mode else strip.convert(mode))
    return pixels


def _deep_grey(image: Image.Image) -> Array:
    values = np.asarray(image)
    tags: Any = getattr(image, "tag_v2", {})
    bits = tags.get(258, (16,))[0]
    if bits == 32 and tags.get(339, (1,))[0] == 1:
        values = values.view(np.uint32)
    low, high = min(0, int(values.min())), int(values.max())
    # Mode I has no stated range. From a file it is 16 bits; made in Python, it is often 8.
    if image.mode == "I" and not image.format and high <= 255:
        bits = 8
    high = max(high, 2 ** min(bits, 16) - 1)
    levels = (
        values.astype(np.uint16)
        if (low, high) == (0, 65535)
        else (values - float(low)) / (high - low)
    )
    grey = arrays.host_bytes(arrays.checked(levels))
    grey = 255 - grey if tags.get(262) == 0 else grey  # white is zero
    key = image.info.get("transparency")
    return grey if key is None else np.dstack([grey, (values != key) * np.uint8(255)])
