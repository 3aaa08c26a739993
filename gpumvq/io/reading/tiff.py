"""Reads what Pillow leaves out of a TIFF: its mask, its empty parts, and its low bytes."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array, with_alpha
from gpumvq.errors import InputError, UnknownFormatError
from gpumvq.io.picture import Picture
from gpumvq.io.reading import pillow, pillow_internals

_SUBFILE_TYPE, _IS_REDUCED, _IS_MASK = 254, 1, 4
_WIDTH, _HEIGHT, _BITS, _SAMPLES, _SAMPLE_FORMAT, _NODATA = 256, 257, 258, 277, 339, 42113
_NUMBERS = {1: "unsigned", 2: "signed", 3: "float", 5: "complex", 6: "complex"}
_BIG_TIFF = 43


def picture_of(image: TiffImageFile, file: IO[bytes], max_pixels: int) -> Picture:
    """Returns the only page of the file, which `image` has opened."""
    others = [(number, tags) for number, tags in enumerate(directories(file)) if number]
    pages = 1 + sum(is_page(tags) for _, tags in others)
    if pages > 1:
        raise InputError(
            f"the TIFF file has {pages} pages; split it into one file a page, "
            "or use `gpumvq video` to make them the frames of an animation"
        )
    is_empty = _nodata_pixels(image)
    for number, tags in others:
        is_as_large = all(tags.get(side) == image.tag_v2[side] for side in (_WIDTH, _HEIGHT))
        if tags.get(_SUBFILE_TYPE) == _IS_MASK and is_as_large:
            file.seek(0)
            is_empty = np.asarray(pillow_internals.open_tiff_mask(file, number)) == 0
    if is_empty is not None and image.mode in ("F", "I"):
        # A marker such as NaN or -9999 must not decide the range of the levels.
        values = np.array(image)
        values[is_empty] = 0
        image.frombytes(values.tobytes())
    picture = pillow.from_pillow(image, max_pixels, deep_pixels=lambda: _deep_pixels(image, file))
    if is_empty is None or is_empty.shape != picture.pixels.shape[:2]:
        return picture
    return replace(picture, pixels=with_alpha(host_bytes(picture.pixels)) * ~is_empty[:, :, None])


def directories(file: IO[bytes]) -> Iterator[ImageFileDirectory_v2]:
    """Yields the tags of each page, thumbnail and mask."""
    file.seek(0)
    header = file.read(16)
    header = header if _BIG_TIFF in header[2:4] else header[:8]
    place = ImageFileDirectory_v2(header).next
    seen = set()
    while place and place not in seen:
        seen.add(place)
        tags = ImageFileDirectory_v2(header)
        file.seek(place)
        tags.load(file)
        place = tags.next
        yield tags


def is_page(tags: ImageFileDirectory_v2) -> bool:
    return not tags.get(_SUBFILE_TYPE, 0) & (_IS_REDUCED | _IS_MASK)


def refuse_unknown_layout(file: IO[bytes]) -> None:
    """Names the layout of a sound TIFF that Pillow cannot open. It returns if the file is not."""
    try:
        tags: Any = next(directories(file))
        bits, samples = int(tags[_BITS][0]), int(tags.get(_SAMPLES, 1))
        numbers = _NUMBERS[tags.get(_SAMPLE_FORMAT, (1,))[0]]
    except (KeyError, StopIteration, TypeError, ValueError, SyntaxError, struct.error):
        return
    if numbers != "unsigned" or samples not in (1, 3, 4) or bits > 16:
        raise UnknownFormatError(
            f"the TIFF file has {samples} bands of {bits}-bit {numbers} numbers, which cannot be "
            "read; convert it to grey or RGB of 8 or 16 bits, or pass its array"
        )


def _nodata_pixels(image: TiffImageFile) -> Array | None:
    """Returns which pixels have GDAL's value for no data in every band, if any do."""
    try:
        marker = float(image.tag_v2[_NODATA])
    except (KeyError, TypeError, ValueError):
        return None
    values = np.atleast_3d(np.asarray(image))[:, :, :3]
    if values.dtype == np.uint8 and image.tag_v2.get(_BITS, (8,))[0] == 16:
        marker //= 256
    with np.errstate(over="ignore"):
        is_marked = np.isnan(values) if np.isnan(marker) else values == np.float32(marker)
    is_empty = is_marked.all(axis=2)
    return is_empty if is_empty.any() else None


def _deep_pixels(image: Image.Image, file: IO[bytes]) -> Array | None:
    """Returns the samples of a picture in 16-bit colour, or None for any other."""
    if image.mode not in ("RGB", "RGBA") or getattr(image, "tag_v2", {}).get(_BITS, (8,))[0] != 16:
        return None
    file.seek(0)
    again = TiffImageFile(file)
    pillow_internals.decode_low_bytes(again)
    return np.asarray(image).astype(np.uint16) << 8 | np.asarray(again)
