"""HDR and wide-gamut video to sRGB."""

import functools

import numpy as np

from gpumvq.color import Array, linear_to_srgb, srgb_to_linear
from gpumvq.io.primaries import BT709, WIDE_PRIMARIES, primaries_to_srgb

_PQ, _HLG = 16, 18  # transfer characteristics, by their numbers in ITU-T H.273
_WHITE_NITS, _HLG_PEAK_NITS = 203, 1000  # as in ITU-R BT.2408
_KNEE = 0.6  # light below this share of white is left as it is
_STEPS = 1 << 14


def needs_mapping(transfer: int, primaries: int) -> bool:
    return transfer in (_PQ, _HLG) or primaries in WIDE_PRIMARIES


def to_srgb(pixels: Array, transfer: int, primaries: int) -> Array:
    """Bytes from 16-bit RGB or RGBA."""
    light = _light(transfer).take(np.moveaxis(pixels[:, :, :3], 2, 0))
    if transfer == _HLG:  # the display's part of the curve acts on luminance
        light *= (0.2627 * light[0] + 0.678 * light[1] + 0.0593 * light[2]) ** 0.2
    is_hdr = transfer in (_PQ, _HLG)
    stated = WIDE_PRIMARIES.get(primaries, BT709 if primaries == 1 else WIDE_PRIMARIES[9])
    light = np.maximum(np.tensordot(primaries_to_srgb(stated).astype(np.float32), light, 1), 0)
    if is_hdr:
        # Highlights roll off towards white. Scaling the three channels alike keeps their hue.
        peak = np.maximum(light.max(axis=0), _KNEE)
        over = (peak - _KNEE) / (1 - _KNEE)
        light *= (_KNEE + (1 - _KNEE) * over / (1 + over)) / peak
    result = (pixels >> 8).astype(np.uint8)
    for channel, plane in enumerate(light):
        result[:, :, channel] = _encoded().take(
            (plane * _STEPS + 0.5).astype(np.int32), mode="clip"
        )
    return result


@functools.cache
def _light(transfer: int) -> Array:
    """For each 16-bit code, its light as a multiple of white."""
    code = np.arange(65536) / 65535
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
        light = srgb_to_linear(code)
    return light.astype(np.float32)


@functools.cache
def _encoded() -> Array:
    return np.rint(255 * linear_to_srgb(np.arange(_STEPS + 1) / _STEPS)).astype(np.uint8)
