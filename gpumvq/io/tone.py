"""Converts HDR, wide gamuts and other curves to sRGB, for stills and clips alike.

Transfers and primaries go by their numbers in ITU-T H.273.
"""

import functools

import numpy as np

from gpumvq.color import Array, linear_to_srgb, srgb_to_linear
from gpumvq.io.primaries import BT709, PRIMARIES, primaries_to_srgb

UNSPECIFIED = 2
_PQ, _HLG, _BT2020 = 16, 18, 9
_LIKE_SRGB = 1, UNSPECIFIED, 6, 7, 11, 12, 13, 14, 15  # as browsers show them
_POWERS = {4: 2.2, 5: 2.8, 8: 1.0, 17: 2.6}
_WHITE_NITS, _HLG_PEAK_NITS = 203, 1000  # as in ITU-R BT.2408
_KNEE = 0.6  # light below this share of white is left as it is
_STEPS = 1 << 14  # of linear light, which keeps the darkest levels apart
_STRIP_PIXELS = 1 << 16


def is_hdr(transfer: int) -> bool:
    return transfer in (_PQ, _HLG)


def is_like_srgb(transfer: int) -> bool:
    return transfer in _LIKE_SRGB


def is_known(transfer: int) -> bool:
    return is_hdr(transfer) or is_like_srgb(transfer) or transfer in _POWERS


def needs_mapping(transfer: int, primaries: int) -> bool:
    return is_hdr(transfer) or PRIMARIES.get(primaries, BT709) != BT709


def to_srgb(pixels: Array, transfer: int, primaries: int, is_full_range: bool = True) -> Array:
    """Returns H×W×3 or H×W×4 bytes, from grey, RGB or RGBA of 8 or 16 bits."""
    stated = PRIMARIES.get(primaries, PRIMARIES[_BT2020] if is_hdr(transfer) else BT709)
    matrix = primaries_to_srgb(stated).astype(np.float32)
    curve = _light(transfer, 8 * pixels.itemsize, is_full_range)
    result = np.empty((*pixels.shape[:2], max(3, pixels.shape[2])), np.uint8)
    step = max(1, _STRIP_PIXELS // pixels.shape[1])
    for top in range(0, len(pixels), step):
        strip = np.moveaxis(pixels[top : top + step], 2, 0)
        light = curve.take(np.broadcast_to(strip[:3], (3, *strip.shape[1:])))
        for channel, plane in enumerate(_in_srgb(light, transfer, matrix)):
            steps = (plane * _STEPS + 0.5).astype(np.int32)
            result[top : top + step, :, channel] = _encoded().take(steps, mode="clip")
    if pixels.shape[2] == 4:
        result[:, :, 3] = pixels[:, :, 3] >> 8 * (pixels.itemsize - 1)
    return result


def _in_srgb(light: Array, transfer: int, matrix: Array) -> Array:
    if transfer == _HLG:  # the display's part of the curve acts on luminance
        light *= (0.2627 * light[0] + 0.678 * light[1] + 0.0593 * light[2]) ** 0.2
    light = np.maximum(np.tensordot(matrix, light, 1), 0)
    if is_hdr(transfer):
        # Highlights roll off towards white. Scaling the three channels alike keeps their hue.
        peak = np.maximum(light.max(axis=0), _KNEE)
        over = (peak - _KNEE) / (1 - _KNEE)
        light *= (_KNEE + (1 - _KNEE) * over / (1 + over)) / peak
    return light


@functools.cache
def _light(transfer: int, bits: int, is_full_range: bool) -> Array:
    """Returns each code's light, as a multiple of white."""
    code = np.arange(1 << bits) / ((1 << bits) - 1)
    if not is_full_range:
        code = np.clip((np.arange(1 << bits) / (1 << bits - 8) - 16) / 219, 0, 1)
    if transfer == _PQ:
        root = code ** (32 / 2523)
        ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
        light = 10000 / _WHITE_NITS * ratio ** (8192 / 1305)
    elif transfer == _HLG:
        bright = (np.exp((code - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(code <= 0.5, code**2 / 3, bright) * (_HLG_PEAK_NITS / _WHITE_NITS) ** (
            1 / 1.2
        )
    else:
        light = code ** _POWERS[transfer] if transfer in _POWERS else srgb_to_linear(code)
    return light.astype(np.float32)


@functools.cache
def _encoded() -> Array:
    return np.rint(255 * linear_to_srgb(np.arange(_STEPS + 1) / _STEPS)).astype(np.uint8)
