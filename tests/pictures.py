"""Test pictures, and ways to compare them."""

import functools
import io
import struct
import zlib
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[1]
COFFEE, DANDELIONS = ROOT / "samples/coffee.png", ROOT / "samples/dandelions.jpg"
DITHERS = "none", "ordered", "diffusion", "bayer", "atkinson"


@functools.cache
def photo(width=150, height=100):
    return np.asarray(Image.open(COFFEE).convert("RGB").resize((width, height)))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def ramp(width, height, left, right):
    row = np.rint(np.linspace(left, right, width)).astype(np.uint8)
    return np.tile(row, (height, 1, 1))


def landscape(width, height):
    """A blue sky over green, grainy ground. It has no red."""
    sky = ramp(height // 2, width, (70, 120, 220), (200, 220, 245)).swapaxes(0, 1)
    ground = ramp(width, height - len(sky), (20, 60, 20), (90, 150, 50))
    return np.concatenate([sky, ground + noise(*ground.shape) // 8])


def disc(side=64):
    """A photo on a disc with a soft edge, and transparent corners."""
    radius = np.hypot(*(np.indices((side, side)) - side / 2))
    alpha = np.clip((0.45 * side - radius) * 1600 / side, 0, 255).astype(np.uint8)
    return np.dstack([photo(side, side), alpha])


def over(rgba, level):
    alpha = rgba[..., 3:] / 255
    return rgba[..., :3] * alpha + level * (1 - alpha)


def colors_in(pixels):
    return set(map(tuple, pixels.reshape(-1, pixels.shape[-1]).tolist()))


def gap(a, b):
    assert np.shape(a) == np.shape(b)
    return np.abs(np.asarray(a, float) - b)


def squared_error(result, pixels):
    return (gap(result.to_array(), pixels) ** 2).mean()


def blurred(pixels, side=8):
    height, width = (length // side for length in pixels.shape[:2])
    blocks = pixels[: height * side, : width * side].reshape(height, side, width, side, -1)
    return blocks.mean(axis=(1, 3))


def assert_same(a, b):
    np.testing.assert_array_equal(a.palette, b.palette, strict=True)
    indices = (i.get() if hasattr(i, "get") else np.asarray(i) for i in (a.indices, b.indices))
    np.testing.assert_array_equal(*indices, strict=True)


def encoded(image, format="PNG", **options):
    file = io.BytesIO()
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(file, format, **options)
    return file.getvalue()


def decoded(source, mode="RGB"):
    with Image.open(io.BytesIO(source) if isinstance(source, bytes) else source) as image:
        return np.asarray(image.convert(mode))


def png(width, height, depth, kind, rows, **chunks):
    """A PNG file from filtered rows, for the kinds that Pillow does not write."""
    header = struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, 0)
    parts = {"IHDR": header, **chunks, "IDAT": zlib.compress(rows), "IEND": b""}
    bodies = (name.encode() + body for name, body in parts.items())
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
        for body in bodies
    )
