"""Describes RGB primaries, as the x and y of white, red, green and blue."""

import functools
import struct
from collections.abc import Iterable

import numpy as np

from gpumvq.color import Array

BT709 = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # sRGB's too
_SMPTE_C = (0.3127, 0.329, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)
PRIMARIES = {  # by their numbers in ITU-T H.273
    1: BT709,
    4: (0.31, 0.316, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),  # NTSC of 1953
    5: (0.3127, 0.329, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),  # PAL
    6: _SMPTE_C,
    7: _SMPTE_C,
    8: (0.31, 0.316, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),  # film
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2020
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # DCI-P3
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # Display P3
    22: (0.3127, 0.329, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),  # EBU 3213
}
_ADOBE_RGB = (0.3127, 0.329, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_ADOBE_CURVE = 563 / 256, 1, 0, 0, 0
_D50 = np.array([0.9642, 1, 0.8249])  # the white of ICC profiles, in XYZ
_SRGB_CURVE = 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def primaries_to_srgb(chromaticity: tuple[float, ...]) -> Array:
    """Returns the matrix from linear light in these primaries to linear sRGB."""
    return np.linalg.inv(_to_cones(BT709)) @ _to_cones(chromaticity)


def _to_cones(points: tuple[float, ...]) -> Array:
    """Returns the matrix from linear light to cone responses, which are 1 for this white."""
    x, y = np.reshape(points, (4, 2)).T
    cones = _BRADFORD @ np.array([x / y, np.ones(4), (1 - x - y) / y])
    relative = cones[:, 1:] / cones[:, :1]
    return relative * (np.linalg.pinv(relative) @ np.ones(3))


@functools.cache
def icc_profile(primaries: int) -> bytes:
    """Returns a profile of these primaries with sRGB's curve, for the viewers that know no cICP."""
    name = "Display P3" if primaries == 12 else f"ITU-T H.273 primaries {primaries}"
    return matrix_profile(name, colorants_of(PRIMARIES[primaries]))


@functools.cache
def adobe_rgb_profile() -> bytes:
    return matrix_profile(
        "Compatible with Adobe RGB (1998)", colorants_of(_ADOBE_RGB), _ADOBE_CURVE
    )


def colorants_of(chromaticity: tuple[float, ...]) -> Array:
    """Returns the matrix from linear light in these primaries to the XYZ of ICC profiles."""
    return np.linalg.inv(_BRADFORD) * (_BRADFORD @ _D50) @ _to_cones(chromaticity)


def matrix_profile(name: str, to_xyz: Array, curve: tuple[float, ...] = _SRGB_CURVE) -> bytes:
    """Returns an ICC profile of a matrix and the five numbers of a parametric curve."""

    def numbers(values: Iterable[float]) -> bytes:
        return b"".join(struct.pack(">i", round(value * 65536)) for value in values)

    def text(words: str) -> bytes:
        encoded = words.encode("utf-16-be")
        return struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", len(encoded), 28) + encoded

    tags = {b"desc": text(name), b"cprt": text("CC0"), b"wtpt": b"XYZ \0\0\0\0" + numbers(_D50)}
    for channel, column in zip((b"r", b"g", b"b"), to_xyz.T, strict=True):
        tags[channel + b"XYZ"] = b"XYZ \0\0\0\0" + numbers(column)
        tags[channel + b"TRC"] = struct.pack(">4s4xH2x", b"para", 3) + numbers(curve)
    table, data, start = struct.pack(">I", len(tags)), b"", 128 + 4 + 12 * len(tags)
    for tag, body in tags.items():
        table += struct.pack(">4sII", tag, start + len(data), len(body))
        data += body + bytes(-len(body) % 4)
    header = struct.pack(
        ">I4xI12s6H4s28x",
        start + len(data),
        0x04000000,
        b"mntrRGB XYZ ",
        2026,
        1,
        1,
        0,
        0,
        0,
        b"acsp",
    )
    return (header + numbers(_D50)).ljust(128, b"\0") + table + data
