"""One frame's pixels at another size."""

import numpy as np

from gpumvq.color import Array, pack, unpack
from gpumvq.options.colors import Rgba

Size = tuple[int, int]  # width and height

_PIXEL_ART_COLORS = 256


def size_of(pixels: Array) -> Size:
    return pixels.shape[1], pixels.shape[0]


def scaled(size: Size, scale: float) -> Size:
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))


def fitted(size: Size, within: Size) -> Size:
    return scaled(size, min(within[0] / size[0], within[1] / size[1]))


def whole_factor(small: Size, large: Size) -> int:
    """By which the one is the other enlarged; or 0 if there is none above 1."""
    factor = large[0] // small[0]
    return factor if factor > 1 and large == scaled(small, factor) else 0


def resized(pixels: Array, size: Size) -> Array:
    """Pixel art keeps its colours, by a whole factor either way."""
    if size_of(pixels) == size:
        return pixels
    factor = whole_factor(size, size_of(pixels))
    if factor and _is_in_blocks(pixels, factor):
        return pixels[::factor, ::factor]
    from PIL import Image

    image = Image.fromarray(np.ascontiguousarray(pixels))
    is_pixel_art = whole_factor(image.size, size) and image.getcolors(_PIXEL_ART_COLORS)
    way = Image.Resampling.NEAREST if is_pixel_art else Image.Resampling.BICUBIC
    return np.asarray(image.resize(size, way))


def _is_in_blocks(pixels: Array, side: int) -> bool:
    rows = pixels[::side]
    steps = range(1, side)
    return all(np.array_equal(rows[:, ::side], rows[:, step::side]) for step in steps) and all(
        np.array_equal(rows, pixels[step::side]) for step in steps
    )


def padded(pixels: Array, size: Size, color: Rgba) -> Array:
    """In the middle of that size."""
    if size_of(pixels) == size:
        return pixels
    pixels = pixels if color[3] == 255 else with_alpha(pixels)
    height, width, channels = pixels.shape
    canvas = np.empty((size[1], size[0], channels), np.uint8)
    canvas[0] = color[:channels]
    canvas[1:] = canvas[0]
    top, left = (size[1] - height) // 2, (size[0] - width) // 2
    canvas[top : top + height, left : left + width] = pixels
    return canvas


def with_alpha(pixels: Array) -> Array:
    return pixels if pixels.shape[2] == 4 else unpack(pack(pixels))
