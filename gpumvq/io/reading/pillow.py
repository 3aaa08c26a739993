"""A Pillow image of any mode, to upright RGB or RGBA pixels and their metadata."""

import contextlib
import math
from typing import Any

import numpy as np
from PIL import Image

from gpumvq.backends import arrays
from gpumvq.color import Array
from gpumvq.errors import InputError
from gpumvq.io.picture import Metadata, Picture, check_size, upright
from gpumvq.io.primaries import BT709, WIDE_PRIMARIES

_STRIP_PIXELS = 1 << 17


def from_pillow(image: Image.Image, max_pixels: int) -> Picture:
    check_size(image.width, image.height, max_pixels)
    if 0 in image.size:
        raise InputError(f"the image is empty: its size is {image.size}")
    try:
        image.load()
    except OSError as error:
        raise InputError(f"the image is damaged or truncated ({error})") from error
    return finish(image, _pixels(image))


def finish(image: Image.Image, pixels: Array) -> Picture:
    """The picture for pixels decoded from `image`, which need not be loaded itself."""
    icc = image.info.get("icc_profile")
    icc = icc if isinstance(icc, bytes) and icc else None
    if icc and icc[16:20] != b"RGB ":
        if icc[16:20] == b"GRAY" and Image.getmodebase(image.mode) == "L":
            from gpumvq.io.profiles import grey_in_srgb

            pixels = grey_in_srgb(arrays.host_bytes(arrays.checked(pixels)), icc)
        icc = None  # it is converted by now, or does not describe these pixels
    orientation, dpi = _orientation(image), _dpi(image)
    dpi = (dpi[1], dpi[0]) if dpi and orientation > 4 else dpi
    gamma, chromaticity = (None, None) if icc else _stated_space(image.info)
    return Picture(
        arrays.checked(upright(pixels, orientation)), Metadata(icc, gamma, chromaticity, dpi)
    )


def _pixels(image: Image.Image) -> Array:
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
    # Mode I has no stated range. It is taken as 16 bits, unless its values need more.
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


def _orientation(image: Image.Image) -> int:
    with contextlib.suppress(Exception):  # viewers show a picture whose EXIF is damaged as it is
        orientation = Image.Image.getexif(image).get(0x0112)  # PNG's own method would decode
        return orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1
    return 1


def _dpi(image: Image.Image) -> tuple[float, float] | None:
    with contextlib.suppress(Exception):
        stated = image.info.get("dpi")
        if stated is None:
            exif = Image.Image.getexif(image)
            stated = [exif[tag] * {2: 1, 3: 2.54}[exif.get(0x0128, 2)] for tag in (0x011A, 0x011B)]
        across, down = map(float, stated)
        # Pillow gives 1 for a TIFF that states none.
        return (across, down) if 1 < across < 1e7 and 1 < down < 1e7 else None
    return None


def _stated_space(info: dict[Any, Any]) -> tuple[float | None, tuple[float, ...] | None]:
    """PNG's gamma and chromaticity or HEIC's primaries, where they are valid and not sRGB's."""
    coded = WIDE_PRIMARIES.get((info.get("nclx_profile") or {}).get("color_primaries", 0))
    if coded or "srgb" in info:
        return None, coded
    gamma, chromaticity = info.get("gamma"), info.get("chromaticity", ())
    if (
        not isinstance(gamma, float)
        or not 0.01 < gamma < 100
        or math.isclose(gamma, 1 / 2.2, abs_tol=0.006)
    ):
        gamma = None
    valid = len(chromaticity) == 8 and all(0 < value < 1 for value in chromaticity[1::2])
    if not valid or np.allclose(chromaticity, BT709, atol=0.002):
        chromaticity = None
    return gamma, chromaticity
