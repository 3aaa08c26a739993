"""Reads what EXIF says of a Pillow image. Nothing here loads NumPy."""

import contextlib

from PIL import Image

ORIENTATION = 0x0112
_EXIF, _INTEROPERABILITY = 0x8769, 0xA005
_COLOR_SPACE, _SRGB, _INTEROPERABILITY_INDEX = 0xA001, 1, 1


def orientation_of(image: Image.Image) -> int:
    with contextlib.suppress(Exception):  # Viewers show a picture whose EXIF is damaged as it is.
        orientation = Image.Image.getexif(image).get(ORIENTATION)  # PNG's own method would decode.
        return orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1
    return 1


def dpi_of(image: Image.Image) -> tuple[float, float] | None:
    with contextlib.suppress(Exception):
        # Pillow makes up 72 for a JPEG whose own header has no unit.
        is_made_up = image.format in ("JPEG", "MPO") and image.info.get("jfif_unit") not in (1, 2)
        stated = None if is_made_up else image.info.get("dpi")
        if stated is None:
            exif = Image.Image.getexif(image)
            stated = [exif[tag] * {2: 1, 3: 2.54}[exif.get(0x0128, 2)] for tag in (0x011A, 0x011B)]
        across, down = map(float, stated)
        return across, down
    return None


def states_adobe_rgb(image: Image.Image) -> bool:
    """Returns whether the image is in Adobe RGB, which a camera states with no profile."""
    with contextlib.suppress(Exception):
        exif = Image.Image.getexif(image)
        is_srgb = exif.get_ifd(_EXIF).get(_COLOR_SPACE) == _SRGB
        return not is_srgb and exif.get_ifd(_INTEROPERABILITY).get(_INTEROPERABILITY_INDEX) == "R03"
    return False
