"""Small ICC profiles, made here so that no one else's need be shipped."""

import io
import struct

import numpy as np
from PIL import Image, ImageCms

_D50 = 0.9642, 1.0, 0.8249


def _fixed(*values):
    return b"".join(struct.pack(">i", round(value * 65536)) for value in values)


def _xyz(*values):
    return b"XYZ \0\0\0\0" + _fixed(*values)


def _gamma(value):
    return b"curv" + struct.pack(">IIHxx", 0, 1, round(value * 256))


def _profile(kind, space, connection, tags):
    table, data = struct.pack(">I", len(tags)), b""
    for name, body in tags.items():
        table += struct.pack(">4sII", name.encode(), 132 + 12 * len(tags) + len(data), len(body))
        data += body
    start = struct.pack(">III", 128 + len(table + data), 0, 0x02100000) + kind + space + connection
    header = (start.ljust(36, b"\0") + b"acsp").ljust(68, b"\0") + _fixed(*_D50)
    return header.ljust(128, b"\0") + table + data


def _cmyk():
    """A press whose inks only darken: a table of the 16 corners, in Lab."""
    lightness = [max(0, 255 - 60 * bin(inks).count("1") - 200 * (inks & 1)) for inks in range(16)]
    table = b"".join(bytes([value, 128, 128]) for value in lightness)
    start = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + _fixed(*np.eye(3).ravel())
    lookup = start + bytes(range(256)) * 4 + table + bytes(range(256)) * 3
    return _profile(b"prtr", b"CMYK", b"Lab ", {"wtpt": _xyz(*_D50), "A2B0": lookup})


WIDE = _profile(
    b"mntr",
    b"RGB ",
    b"XYZ ",
    {
        "wtpt": _xyz(*_D50),
        "rXYZ": _xyz(0.6097, 0.3111, 0.0195),
        "gXYZ": _xyz(0.2053, 0.6257, 0.0609),
        "bXYZ": _xyz(0.1492, 0.0632, 0.7446),
        **{f"{channel}TRC": _gamma(2.2) for channel in "rgb"},
    },
)
LINEAR_GREY = _profile(b"mntr", b"GRAY", b"XYZ ", {"wtpt": _xyz(*_D50), "kTRC": _gamma(1)})
CMYK = _cmyk()


def as_viewed(data):
    """An image file in sRGB, as a colour-managed viewer shows it."""
    image = Image.open(io.BytesIO(data))
    icc = image.info.get("icc_profile")
    image = image if image.mode in ("L", "CMYK") and icc else image.convert("RGB")
    if icc:
        srgb = ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, outputMode="RGB")
    return np.asarray(image)
