"""Moves 16-bit pixels in linear light onto sRGB's curve, on which 8 bits keep the shadows."""

import struct

import numpy as np

from gpumvq.color import Array, linear_to_srgb
from gpumvq.io.primaries import BT709, colorants_of, matrix_profile

_LEAST_MIDDLE_LIGHT = 0.33  # Half of the range is 0.21 of the light in sRGB, and 0.5 if linear.
_CODES = 1 << 16
_NUMBERS_OF_CURVE = 1, 3, 4, 5, 7  # Each type of ICC's parametric curve has so many.


def light_of_codes(icc: bytes | None, gamma: float | None) -> Array | None:
    """Returns the light of each 16-bit code if the stated curve is about linear, and else None."""
    try:
        if _light(icc, gamma, np.array([0.5]))[0] >= _LEAST_MIDDLE_LIGHT:
            return _light(icc, gamma, np.arange(_CODES) / (_CODES - 1))
    except (KeyError, IndexError, ValueError, struct.error):
        pass  # A profile of tables, or a damaged one, is left to LittleCMS.
    return None


def on_srgb_curve(pixels: Array, light: Array) -> Array:
    """Returns H×W×3 or H×W×4 bytes."""
    levels = np.rint(255 * linear_to_srgb(light.clip(0, 1))).astype(np.uint8)
    result = np.empty((*pixels.shape[:2], max(3, pixels.shape[2])), np.uint8)
    result[:, :, :3] = levels[pixels[:, :, :3]]
    if pixels.shape[2] == 4:
        result[:, :, 3] = pixels[:, :, 3] >> 8
    return result


def profile_on_srgb_curve(icc: bytes | None) -> bytes | None:
    """Returns a profile of the same primaries with sRGB's curve, or None if that is sRGB."""
    tags = _tags(icc or bytes(132))
    columns = [tags.get(name, b"")[8:20] for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
    if any(len(column) < 12 for column in columns):
        return None
    colorants = np.array([struct.unpack(">3i", column) for column in columns]).T / 65536
    if np.allclose(colorants, colorants_of(BT709), atol=0.002):
        return None
    return matrix_profile("The source's primaries, with the curve of sRGB", colorants)


def _light(icc: bytes | None, gamma: float | None, codes: Array) -> Array:
    if not icc:
        return codes ** (1 / gamma if gamma and gamma > 0 else 2.2)
    tags = _tags(icc)
    curve = tags.get(b"kTRC") or tags[b"gTRC"]
    if curve.startswith(b"curv"):
        table = np.frombuffer(curve, ">u2", int.from_bytes(curve[8:12], "big"), 12)
        if len(table) < 2:
            return codes ** (table[0] / 256 if len(table) else 1)
        return np.interp(codes, np.linspace(0, 1, len(table)), table / 65535)
    numbers = np.frombuffer(curve, ">i4", _NUMBERS_OF_CURVE[curve[9]], 12) / 65536
    g, a, b, c, d, e, f = np.concatenate([numbers, (1, 1, 0, 0, 0, 0, 0)[len(numbers) :]])
    if len(numbers) == 4:
        c, e = 0, c
    with np.errstate(all="ignore"):
        light = np.where(codes >= d, (a * codes + b).clip(min=0) ** g + e, c * codes + f)
    return np.nan_to_num(light)


def _tags(icc: bytes) -> dict[bytes, bytes]:
    table = icc[132 : 132 + 12 * min(int.from_bytes(icc[128:132], "big"), 100)]
    entries = struct.iter_unpack(">4sII", table[: len(table) // 12 * 12])
    return {name: icc[start : start + size] for name, start, size in entries}
