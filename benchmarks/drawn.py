"""Graphics that a mean score is blind to. Each comes with a measure of its fault; 0 is best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from benchmarks.common import SAMPLES


@dataclass(frozen=True)
class Graphic:
    pixels: np.ndarray
    fault: Callable[[np.ndarray], float]  # of a result in RGBA
    quality: int | None = None


def waves(width: int, height: int, seed: int = 0) -> np.ndarray:
    """Smooth and colourful, so that it wants every entry."""
    y, x = np.indices((height, width))
    rates = np.random.default_rng(seed).uniform(-0.035, 0.035, (3, 2))
    planes = [128 + 110 * np.sin(x * across + y * down + 9 * down) for across, down in rates]
    return np.dstack(planes).astype(np.uint8)


def shadow(seed: int = 0) -> Graphic:
    """The standard deviation of the error in the shadow's alpha."""
    cover = Image.new("L", (420, 320))
    ImageDraw.Draw(cover).rectangle((70, 74, 350, 254), 140)
    pixels = np.zeros((320, 420, 4), np.uint8)
    pixels[:, :, 3] = cover.filter(ImageFilter.GaussianBlur(18))
    pixels[60:240, 70:350, :3] = waves(280, 180, seed)
    pixels[60:240, 70:350, 3] = 255
    alpha = pixels[:, :, 3].astype(int)
    soft = (alpha > 0) & (alpha < 255)
    return Graphic(pixels, lambda shown: float((shown[:, :, 3] - alpha)[soft].std()))


def cells(colors: np.ndarray, side: int, gap: int = 0) -> Graphic:
    """How many cells have more than one colour."""
    down, across = colors.shape[:2]
    pixels = colors.repeat(side, axis=0).repeat(side, axis=1)
    for line in range(gap):
        pixels[line::side] = pixels[:, line::side] = 255

    def speckled(shown: np.ndarray) -> float:
        each = shown.reshape(down, side, across, side, 4)[:, gap:, :, gap:]
        return float((each != each[:, :1, :, :1]).any(axis=(1, 3, 4)).sum())

    return Graphic(pixels, speckled)


def heat_map(seed: int = 0) -> Graphic:
    values = np.random.default_rng(seed).random((30, 30))
    stops = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)])
    planes = [np.interp(values, np.linspace(0, 1, 5), stop) for stop in stops.T]
    return cells(np.dstack(planes).astype(np.uint8), 17)


def swatches(seed: int = 0) -> Graphic:
    return cells(np.random.default_rng(seed).integers(0, 240, (60, 80, 3), np.uint8), 9, gap=1)


def sprites(seed: int = 0, is_opaque: bool = False) -> Graphic:
    """The percentage of pixels that are the first frame's in the source, and not in the result."""
    side = 100
    radius = np.hypot(*(np.indices((side, side)) - [[[56]], [[50]]]))
    alpha = np.clip((40 - radius) * 128, 0, 255) if not is_opaque else np.full_like(radius, 255)
    frames = np.tile(np.dstack([waves(300, 300, seed)[::3, ::3], alpha]), (12, 1, 1, 1))
    for number, frame in enumerate(frames):
        frame[2:8, 4 * number : 4 * number + 6] = 250, 220, 0, 255

    def shimmer(shown: np.ndarray) -> float:
        each = shown.reshape(3, side, 4, side, 4).swapaxes(1, 2).reshape(12, side, side, 4)[:, 10:]
        return float(100 * (each != each[0]).any(axis=3)[:, alpha[10:] > 0].mean())

    sheet = frames.reshape(3, 4, side, side, 4).swapaxes(1, 2).reshape(3 * side, 4 * side, 4)
    return Graphic(sheet.astype(np.uint8), shimmer)


def tiles(seed: int = 0) -> Graphic:
    return sprites(seed, is_opaque=True)


def marks(seed: int = 0) -> Graphic:
    """The most levels by which a small mark is off."""
    pixels = waves(400, 260, seed) // np.uint8([1, 1, 4])
    is_mark = np.zeros((260, 400), np.bool_)
    for number, color in enumerate([(0, 255, 255), (0, 0, 255), (255, 0, 255), (90, 160, 255)]):
        place = np.s_[50:54, 50 + 80 * number : 54 + 80 * number]
        pixels[place], is_mark[place] = color, True
    levels = pixels[is_mark].astype(int)
    return Graphic(pixels, lambda shown: float(abs(shown[is_mark][:, :3] - levels).max()))


def even_alpha(seed: int = 0) -> Graphic:
    """How many pixels have another alpha."""
    pixels = np.dstack([waves(320, 300, seed), np.full((300, 320), 150, np.uint8)])
    pixels[100:150, 100:150] = 0
    return Graphic(pixels, lambda shown: float((shown[:, :, 3] != pixels[:, :, 3]).sum()))


def highlight(seed: int = 0) -> Graphic:
    """Orange specks in the yellow highlight of a scan, at a low quality."""
    page = Image.new("RGB", (460, 300), (243, 240, 228))
    draw = ImageDraw.Draw(page)
    draw.rectangle((20, 56, 300, 72), (250, 242, 125))
    for line in range(8):
        draw.text((20, 22 + 18 * line), "Two cups and a saucer, 3.50 in all", (40, 40, 40))
    page.paste(Image.open(SAMPLES / "coffee.png").convert("RGB").resize((220, 120)), (230, 170))
    grain = np.random.default_rng(seed).normal(0, 3, (300, 460, 3))
    pixels = np.clip(np.asarray(page) + grain, 0, 255).astype(np.uint8)

    def specks(shown: np.ndarray) -> float:
        marked = shown[56:73, 20:301].astype(int)
        return float((marked[:, :, 0] - marked[:, :, 1] > 30).sum())

    return Graphic(pixels, specks, quality=70)


GRAPHICS = shadow, heat_map, swatches, sprites, tiles, marks, even_alpha, highlight
