"""Reads binary palette files: Adobe's ACT, ACO and ASE, and RIFF and raw PAL."""

import codecs
import colorsys
import contextlib
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from gpumvq.color import linear_to_srgb
from gpumvq.errors import InputError
from gpumvq.io.palettes.limits import at_most
from gpumvq.options.colors import Rgba

TABLE_SIZES = 768, 772  # raw PAL and ACT; ACT with its count
_ASE_COLOR = 1
_ASE_VALUES = {b"RGB ": 3, b"LAB ": 3, b"CMYK": 4, b"Gray": 1}
_ACO_RGB, _ACO_HSB, _ACO_CMYK, _ACO_LAB, _ACO_GREY, _ACO_WIDE_CMYK = 0, 1, 2, 7, 8, 9
# From XYZ as shares of the white D50, which Adobe's Lab has, to linear sRGB.
_D50_TO_SRGB = np.array(
    [[3.0217, -1.6169, -0.4048], [-0.9437, 1.9161, 0.0276], [0.0694, -0.229, 1.1596]]
)


def parse_signed(data: bytes) -> list[Rgba] | None:
    """Reads a file that has a known signature, and returns None for any other."""
    if data.startswith(b"ASEF"):
        with _cut_short("ASE"):
            return list(at_most(_ase(data)))
    if data.startswith(b"RIFF") and data[8:12] == b"PAL ":
        with _cut_short("RIFF PAL"):
            return _riff(data)
    return None


def is_padded_table(data: bytes) -> bool:
    """Tells a padded table of colours from text, of which only UTF-32 ends in three zeros."""
    is_utf_32 = data.startswith(codecs.BOM_UTF32_LE) and data[764:765] != b"\0"
    return len(data) in TABLE_SIZES and data[765:768] == bytes(3) and not is_utf_32


def parse_bare(data: bytes) -> list[Rgba]:
    """Returns the formats that are told by their layout alone."""
    with contextlib.suppress(struct.error):
        if (swatches := _aco_swatches(data)) is not None:
            return [_aco_color(*swatch) for swatch in swatches]
    if len(data) not in TABLE_SIZES:
        raise InputError(
            "the file is binary, and not a palette in ACT, ACO, ASE or PAL, nor an image"
        )
    # ACT also names a transparent entry, but programs that have none leave 0 there.
    count = int.from_bytes(data[768:770], "big")
    colors = struct.iter_unpack("3B", data[: 3 * (count if 0 < count <= 256 else 256)])
    return [(r, g, b, 255) for r, g, b in colors]


@contextlib.contextmanager
def _cut_short(kind: str) -> Iterator[None]:
    try:
        yield
    except struct.error:
        raise InputError(f"the {kind} file is damaged or truncated") from None


def _riff(data: bytes) -> list[Rgba]:
    at = 12
    while (chunk := struct.unpack_from("<4sI", data, at))[0] != b"data":
        at += 8 + chunk[1] + chunk[1] % 2
    (count,) = struct.unpack_from("<2xH", data, at + 8)
    # The fourth byte holds flags, and not alpha.
    entries = (struct.unpack_from("3Bx", data, at + 12 + 4 * i) for i in range(count))
    return [(r, g, b, 255) for r, g, b in entries]


def _ase(data: bytes) -> Iterator[Rgba]:
    at = 12
    for _ in range(struct.unpack_from(">I", data, 8)[0]):
        kind, size = struct.unpack_from(">HI", data, at)
        block, at = data[at + 6 : at + 6 + size], at + 6 + size
        if kind != _ASE_COLOR:
            continue  # a group's start or end
        start = 2 + 2 * struct.unpack_from(">H", block)[0]
        (model,) = struct.unpack_from("4s", block, start)
        if model not in _ASE_VALUES:
            raise InputError(
                "the ASE file has a colour in a model other than RGB, CMYK, Lab or grey"
            )
        values = struct.unpack_from(f">{_ASE_VALUES[model]}f", block, start + 4)
        if not all(abs(value) <= 1000 for value in values):
            raise InputError("the ASE file is damaged: a colour is out of range")
        if model == b"LAB ":
            yield _from_lab(100 * values[0], values[1], values[2])
        else:
            yield _from_inks(values) if model == b"CMYK" else _from_shares((values * 3)[:3])


def _aco_swatches(data: bytes) -> list[tuple[int, ...]] | None:
    """Returns the first section's colours, if the sections fill the file. A second has names."""
    at, sections = 0, list[list[tuple[int, ...]]]()
    while at < len(data) and len(sections) < 2:
        version, count = struct.unpack_from(">HH", data, at)
        if version not in (1, 2):
            return None
        at, swatches = at + 4, []
        for _ in range(count):
            swatches.append(struct.unpack_from(">5H", data, at))
            at += 10 if version == 1 else 14 + 2 * struct.unpack_from(">I", data, at + 10)[0]
        sections.append(swatches)
        if version == 2 and data[at : at + 4] == b"8BIM":  # newer files go on with their groups
            at = len(data)
    return sections[0] if at == len(data) and sections else None


def _aco_color(space: int, *values: int) -> Rgba:
    shares = [value / 65535 for value in values]
    if space == _ACO_RGB:
        return _from_shares(shares[:3])
    if space == _ACO_HSB:
        return _from_shares(colorsys.hsv_to_rgb(*shares[:3]))
    if space in (_ACO_CMYK, _ACO_WIDE_CMYK):
        return _from_inks(
            [1 - s for s in shares] if space == _ACO_CMYK else [v / 10000 for v in values]
        )
    if space == _ACO_LAB:
        return _from_lab(*((value - 65536 * (value > 32767)) / 100 for value in values[:3]))
    if space == _ACO_GREY:
        return _from_shares([1 - values[0] / 10000] * 3)
    raise InputError("the ACO file names inks of a colour book, and does not give their colours")


def _from_shares(shares: Sequence[float]) -> Rgba:
    red, green, blue = (round(255 * min(max(share, 0), 1)) for share in shares)
    return red, green, blue, 255


def _from_inks(inks: Sequence[float]) -> Rgba:
    """Converts CMYK to RGB, as nearly as that can be done with no profile."""
    return _from_shares([(1 - ink) * (1 - inks[3]) for ink in inks[:3]])


def _from_lab(lightness: float, a: float, b: float) -> Rgba:
    roots = (lightness + 16) / 116 + np.array([a / 500, 0, -b / 200])
    shares = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
    return _from_shares(linear_to_srgb((_D50_TO_SRGB * shares).sum(axis=1)).tolist())
