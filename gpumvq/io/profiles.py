"""Converts pixels to sRGB, from an ICC profile or from a gamma and primaries."""

import functools
import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from gpumvq.backends import arrays
from gpumvq.color import Array, linear_to_srgb, srgb_to_linear
from gpumvq.io.picture import Indexed, Metadata, Picture
from gpumvq.io.primaries import BT709, primaries_to_srgb

_STRIP_PIXELS = 1 << 18


def picture_in_srgb(picture: Picture) -> Picture:
    plain = picture.metadata.in_srgb()
    stated = picture.metadata
    convert = _converter(Metadata(stated.icc, stated.gamma, stated.chromaticity))
    if convert is None:
        return replace(picture, metadata=plain)
    pixels = arrays.host_bytes(picture.pixels).copy()
    step = max(1, _STRIP_PIXELS // pixels.shape[1])
    for top in range(0, len(pixels), step):
        pixels[top : top + step, :, :3] = convert(pixels[top : top + step, :, :3])
    return Picture(pixels, plain, is_grey=picture.is_grey, notes=picture.notes)


def indexed_in_srgb(indexed: Indexed) -> Indexed:
    """Converts an indexed picture to sRGB, which takes only its palette."""
    converted = picture_in_srgb(Picture(indexed.palette[None], indexed.metadata))
    return indexed._replace(palette=converted.pixels[0], metadata=converted.metadata)


def image_in_srgb(image: Image.Image) -> Image.Image:
    """Returns a CMYK or Lab image as RGB, through its profile if it has one."""
    icc = image.info.get("icc_profile")
    transform = _transform(icc, "CMYK") if icc and image.mode == "CMYK" else None
    return transform.apply(image) if transform else image.convert("RGB")


def grey_in_srgb(pixels: Array, icc: bytes) -> Array:
    transform = _transform(icc, "L")
    if transform is None:
        return pixels
    greys = np.asarray(transform.apply(Image.frombytes("L", (256, 1), bytes(range(256)))))[0, :, 1]
    converted = pixels.copy()
    converted[:, :, :3] = greys[pixels[:, :, :1]]
    return converted


@functools.lru_cache(maxsize=8)
def _transform(icc: bytes, mode: str) -> Any:
    """Returns a transform to sRGB, or None for an unusable profile, which viewers ignore too."""
    # LittleCMS's shortcuts for grey lose several levels near black.
    flags = ImageCms.Flags.NOCACHE | (ImageCms.Flags.NOOPTIMIZE if mode == "L" else 0)
    try:
        source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(icc)), ImageCms.createProfile("sRGB")
        return ImageCms.buildTransform(source, srgb, mode, "RGB", flags=ImageCms.Flags(flags))
    except (OSError, ImageCms.PyCMSError):
        return None


@functools.lru_cache(maxsize=8)
def _converter(metadata: Metadata) -> Callable[[Array], Array] | None:
    """Returns a function from H×W×3 bytes to the same in sRGB, or None if they are sRGB already."""
    if metadata.icc is None:
        return _by_primaries(metadata) if not metadata.is_srgb else None
    transform = _transform(metadata.icc, "RGB")
    if transform is None:
        return None

    def convert(pixels: Array) -> Array:
        return np.asarray(transform.apply(Image.fromarray(np.ascontiguousarray(pixels))))

    grid = (np.indices((6, 6, 6)).reshape(3, 1, -1).T * 51).astype(np.uint8)
    return None if abs(convert(grid).astype(int) - grid).max() <= 1 else convert


def _by_primaries(metadata: Metadata) -> Callable[[Array], Array]:
    levels = np.arange(256) / 255
    linear = levels ** (1 / metadata.gamma) if metadata.gamma else srgb_to_linear(levels)
    matrix = primaries_to_srgb(metadata.chromaticity or BT709).T
    return lambda pixels: np.rint(255 * linear_to_srgb(linear[pixels] @ matrix)).astype(np.uint8)
