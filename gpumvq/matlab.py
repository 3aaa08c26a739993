"""Offers `rgb2ind`, for people who come from MATLAB."""

import numbers
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumvq.backends import arrays
from gpumvq.color import Array
from gpumvq.errors import InputError, OptionError
from gpumvq.io.reading.source import Shaped
from gpumvq.options import MAX_COLORS, Dither
from gpumvq.options.rules import whole
from gpumvq.quantizer import quantize

_MOST_STEPS = 1 << 20  # finer than any input type, and the codes still fit int64


def rgb2ind(
    rgb: Shaped, spec: ArrayLike, dithering: Literal["dither", "nodither"] = "dither"
) -> tuple[NDArray[np.uint8 | np.uint16], NDArray[np.float64]]:
    """Returns zero-based indices and a float colormap, for an H×W×3 image.

    `spec` is an integer (minimum variance, with at most so many colours), a float `tol` in 0 to 1
    (uniform, on floor(1/tol) + 1 levels an axis), or a K×3 colormap to map onto.
    """
    if not isinstance(dithering, str) or dithering not in ("dither", "nodither"):
        raise OptionError(f"dithering must be 'dither' or 'nodither', not {dithering!r}")
    pixels = arrays.checked(rgb)
    if pixels.shape[2] != 3:
        raise InputError(f"rgb2ind takes an image of shape H×W×3, not {pixels.shape}")
    dither: Dither = "diffusion" if dithering == "dither" else "none"
    if not isinstance(spec, numbers.Real):
        colormap = _checked_colormap(spec)
        return _mapped(pixels, colormap, dither), colormap
    value, is_whole = float(spec), isinstance(spec, numbers.Integral)
    if not is_whole and 0 < value <= 1:
        return _uniform(arrays.to_host(pixels), int(min(1 / value, _MOST_STEPS)), dither)
    if not is_whole and not (value > 1 and value.is_integer()):
        raise OptionError(f"tol must be above 0 and at most 1, not {spec!r}")
    colors = whole("n", int(value), 1, MAX_COLORS)
    result = quantize(pixels, colors, space="srgb", dither=dither)
    return result.indices, result.palette / 255


def _checked_colormap(spec: Any) -> NDArray[np.float64]:
    try:
        colormap = np.array(spec, np.float64)
    except (TypeError, ValueError):
        raise OptionError(
            f"expected a number of colours, tol or a colormap, not {spec!r}"
        ) from None
    if colormap.ndim != 2 or colormap.shape[1] != 3:
        raise OptionError(f"a colormap has shape K×3, not {colormap.shape}")
    if getattr(spec, "dtype", None) == np.uint8:
        colormap /= 255
    if not ((colormap >= 0) & (colormap <= 1)).all():
        raise OptionError("a colormap's values must be from 0 to 1")
    return colormap


def _mapped(rgb: Any, colormap: Array, dither: Dither) -> Array:
    palette = np.rint(colormap * 255).astype(np.uint8)
    return quantize(rgb, palette=palette, space="srgb", dither=dither).indices


def _uniform(rgb: Array, steps: int, dither: Dither) -> tuple[Array, NDArray[np.float64]]:
    levels = arrays.host_bytes(rgb)
    if dither == "none" or steps >= 255:
        full_scale = 1 if rgb.dtype.kind == "f" else np.iinfo(rgb.dtype).max
        planes = [np.floor(rgb[..., c] * np.float64(steps / full_scale) + 0.5) for c in range(3)]
    else:
        # On a grid the channels do not interact, so each is dithered alone as a grey image.
        greys = np.linspace(0, 1, steps + 1)[:, None].repeat(3, axis=1)
        planes = [_mapped(levels[..., c], greys, dither) for c in range(3)]
    grid = (steps + 1,) * 3
    codes = np.ravel_multi_index([plane.astype(np.int64) for plane in planes], grid, mode="clip")
    used, indices = np.unique(codes, return_inverse=True)
    if len(used) > MAX_COLORS:
        raise OptionError(f"this tol gives {len(used)} colours, more than 65536; use a larger one")
    indices = indices.reshape(codes.shape).astype(np.uint8 if len(used) <= 256 else np.uint16)
    return indices, np.column_stack(np.unravel_index(used, grid)) / steps
