"""Defines packed colours, and the fixed-point spaces in which their distances are measured.

A packed colour is red | green << 8 | blue << 16 | alpha << 24, and every colour of alpha 0 is 0.
"""

import functools
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

_Scalar = TypeVar("_Scalar", bound=np.generic, covariant=True)
# It is `numpy.typing.NDArray`, whose module would add a twentieth to the start of a command.
NDArray = np.ndarray[tuple[Any, ...], np.dtype[_Scalar]]
Array = NDArray[Any]
Colors = NDArray[np.uint32]
Points = NDArray[np.int32]  # N×4: three colour axes, then alpha

OPAQUE = np.uint32(0xFF000000)
NO_COLORS: Colors = np.empty(0, np.uint32)
LUMA = 299, 587, 114  # BT.601's weights
UNIT = 1 << 14  # about the distance from black to white

_CONE_UNIT = 1 << 20
# A response curve is steep near black, so its entries lie closer there: first, last and step.
_CURVE_SPANS = (0, 4096, 1), (4096, 65536, 16), (65536, _CONE_UNIT + 128, 64)
# The toe stops the cube root from spending entries on shades of black that look alike, and the
# eye forgives an error of red against green a little more than Oklab says. Both fitted by score.
_DESIGN_TOE, _DESIGN_RED_GREEN = 0.002, 0.8
_ALPHA_WEIGHT = 30  # about half of black to white: a mean over dark and light pages
_LINEAR_TO_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
_RESPONSES_TO_OKLAB = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
)


def pack(channels: Array) -> Colors:
    """Packs uint8 channels, ...×3 or ...×4, into colours."""
    rgba = np.empty((*channels.shape[:-1], 4), np.uint8)
    if channels.shape[-1] == 4:
        rgba[...] = channels
    else:
        for channel in range(3):  # far quicker than one copy with an inner loop of 3
            rgba[..., channel] = channels[..., channel]
        rgba[..., 3] = 255
    colors = rgba.view("<u4")[..., 0]
    if channels.shape[-1] == 4:
        colors[rgba[..., 3] == 0] = 0
    return colors


def unpack(colors: Colors) -> NDArray[np.uint8]:
    """Returns the ...×4 channels of packed colours."""
    return np.ascontiguousarray(colors, "<u4")[..., None].view(np.uint8)


def with_alpha(pixels: Array) -> Array:
    return pixels if pixels.shape[2] == 4 else unpack(pack(pixels))


def distinct(*lists: Colors) -> Colors:
    """Returns the colours of the lists, each once, in order of first appearance."""
    colors = np.concatenate(lists).astype(np.uint32, copy=False)
    if count_distinct(colors) == len(colors):
        return colors
    return np.array(list(dict.fromkeys(colors.tolist())), np.uint32)


def count_distinct(colors: Colors) -> int:
    if len(colors) < 2:
        return len(colors)
    ordered = np.sort(colors)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def isin(colors: Colors, others: Colors) -> Array:
    """Does as `np.isin`, which is slow to start and imports all of numpy.ma."""
    others = np.sort(others)
    return (
        others.take(np.searchsorted(others, colors), mode="clip") == colors
        if len(others)
        else np.zeros(colors.shape, np.bool_)
    )


def srgb_to_linear(encoded: Array) -> Array:
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: Array) -> Array:
    linear = np.clip(linear, 0, 1)
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)


@dataclass(frozen=True, repr=False, eq=False)
class Metric:
    """Holds the tables that take a colour to a point.

    kernels/common/metric.h reads the same ones.
    """

    cones: NDArray[np.int32]  # channel × value × cone
    curve: NDArray[np.uint16]
    matrix: NDArray[np.int32]
    grey: NDArray[np.int32]
    alpha_weight: int
    toe: float | None  # None for sRGB, which has no curve

    def project(self, colors: Colors) -> Points:
        rgba = unpack(colors)
        red, green, blue = (self.cones[c].T.take(rgba[:, c], axis=1) for c in range(3))
        cones = red + green + blue
        entries = np.minimum(cones, np.minimum(3840 + (cones >> 4), 6912 + (cones >> 6)))
        responses = self.curve.take(entries).astype(np.int32)
        alpha = rgba[:, 3].astype(np.int32)
        cover = np.maximum(alpha, 8) + (alpha >> 7)
        points = np.empty((len(colors), 4), np.int32)
        mixed = np.einsum("ij,jk->ik", self.matrix, responses)
        points.T[:3] = (((mixed + 8192) >> 14) - self.grey[:, None]) * cover >> 8
        points[:, 3] = alpha * self.alpha_weight
        return points

    @functools.cached_property
    def _unmixing(self) -> Array:
        return _inverse(self.matrix / 16384)

    def colors_of(self, points: Array) -> Colors:
        """Returns the inverse of `project`, rounded and cut to the gamut."""
        alpha = np.rint(points[:, 3] / self.alpha_weight).clip(0, 255)
        cover = np.maximum(alpha, 8) + (alpha >= 128)
        mixed = points[:, :3] * (256 / cover)[:, None] + self.grey
        responses = _transform(mixed, self._unmixing)
        if self.toe is None:
            levels = responses / 128
        else:
            cones = (responses / 32768) ** 3 * (1 + self.toe) - self.toe
            levels = 255 * linear_to_srgb(_transform(cones, _inverse_cones()))
        rgba = np.empty((len(points), 4), np.uint8)
        rgba[:, :3] = np.rint(levels).clip(0, 255)
        rgba[:, 3] = alpha
        return pack(rgba)


@functools.cache
def _inverse_cones() -> Array:
    return _inverse(_LINEAR_TO_CONES)


def smooth_oklab(levels: Array) -> Array:
    """Converts N×3 floats from about 0 to 255 to Oklab, with the linear toe of palette design."""
    return smooth_oklab_of_light(np.sign(levels) * srgb_to_linear(abs(levels) / 255))


def smooth_oklab_of_light(linear: Array) -> Array:
    return _transform(
        np.cbrt(_transform(linear, _LINEAR_TO_CONES) + _DESIGN_TOE), _RESPONSES_TO_OKLAB
    )


def _transform(rows: Array, matrix: Array) -> Array:
    # Not BLAS, whose rounding differs from one processor to the next.
    return (matrix.T[:, :, None] * rows.T[:, None, :]).sum(axis=0).T


def _inverse(matrix: Array) -> Array:
    """Inverts a 3×3 matrix by its cofactors, since LAPACK takes long to load and to warm up."""
    cofactors = np.cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]])
    return cofactors.T / (matrix[0] * cofactors[0]).sum()


@functools.cache
def metric(space: Literal["srgb", "oklab", "design"]) -> Metric:
    """Returns the metric of plain sRGB, plain Oklab, or the weighted Oklab of palette design."""
    if space == "srgb":
        cones = np.eye(3)[:, None, :] * np.arange(256)[:, None] * 4096
        curve = np.concatenate([np.arange(*span) for span in _CURVE_SPANS]) / 32
        return _rounded(cones, curve, np.eye(3), [8160] * 3, 56, None)
    toe, red_green = (_DESIGN_TOE, _DESIGN_RED_GREEN) if space == "design" else (0.0, 1.0)
    matrix = _RESPONSES_TO_OKLAB * [[1], [red_green], [1]]
    linear = srgb_to_linear(np.arange(256) / 255)
    cones = _LINEAR_TO_CONES.T[:, None, :] * linear[:, None] * _CONE_UNIT
    middles = np.concatenate([np.arange(*span) + (span[2] - 1) / 2 for span in _CURVE_SPANS])
    curve = np.cbrt((middles / _CONE_UNIT + toe) / (1 + toe)) * 32768
    return _rounded(cones, curve, matrix, [UNIT // 2, 0, 0], _ALPHA_WEIGHT, toe)


def _rounded(
    cones: Array, curve: Array, matrix: Array, grey: list[int], alpha_weight: int, toe: float | None
) -> Metric:
    return Metric(
        np.rint(cones).astype(np.int32),
        np.rint(curve).astype(np.uint16),
        np.rint(matrix * 8192).astype(np.int32),
        np.array(grey, np.int32),
        alpha_weight,
        toe,
    )


def index_bits(entries: int) -> int:
    """Returns the fewest bits that hold an index and divide a byte."""
    return next(bits for bits in (1, 2, 4, 8) if entries <= 1 << bits)


def code_bits(entries: int) -> int:
    """Returns the bits of a pixel in LZW, which takes at least 2."""
    return max(2, (entries - 1).bit_length())


def count_entries(indices: Array, entries: int) -> Array:
    """Returns how many pixels show each entry of a palette."""
    flat, step = indices.reshape(-1), 1 << 20  # bincount widens indices to 8 bytes
    parts = (
        np.bincount(flat[at : at + step], minlength=entries) for at in range(0, len(flat), step)
    )
    return sum(parts, np.zeros(entries, np.int64))


def look_up(table: Array, indices: Array) -> Array:
    """Returns `table[indices]` for H×W indices, without widening them all at once."""
    found = np.empty((*indices.shape, *table.shape[1:]), table.dtype)
    step = max(1, (1 << 16) // indices.shape[1])
    for top in range(0, len(found), step):
        table.take(indices[top : top + step], axis=0, out=found[top : top + step], mode="clip")
    return found


def blended(pixels: Array, under: int, keeps_clear: bool) -> Array:
    """Blends RGBA onto a packed colour. The result is RGB, or RGBA if clear pixels stay clear."""
    levels = unpack(np.array(under, np.uint32)).ravel()[:3]
    shown = np.empty((*pixels.shape[:2], 4 if keeps_clear else 3), np.uint8)
    step = max(1, (1 << 18) // pixels.shape[1])
    for top in range(0, len(pixels), step):
        strip = pixels[top : top + step].copy()
        alpha = strip[:, :, 3]
        soft = np.nonzero((alpha < 255) & (alpha >= keeps_clear))
        edge = strip[soft].astype(np.int32)
        edge[:, :3] = (edge[:, :3] * edge[:, 3:] + (255 - edge[:, 3:]) * levels + 127) // 255
        edge[:, 3] = 255
        strip[soft] = edge
        for channel in range(shown.shape[2]):
            shown[top : top + step, :, channel] = strip[:, :, channel]
    return shown
