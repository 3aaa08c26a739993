"""Pictures on their way in and out."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumvq.color import Array
from gpumvq.errors import TooLargeError


@dataclass(frozen=True)
class Metadata:
    """What travels with the pixels. With no profile, gamma or chromaticity they are sRGB."""

    icc: bytes | None = None
    gamma: float | None = None  # as PNG states it: 0.45455 is close to sRGB
    chromaticity: tuple[float, ...] | None = None  # x and y of white, red, green and blue
    dpi: tuple[float, float] | None = None

    @property
    def is_srgb(self) -> bool:
        return self.icc is None and self.gamma is None and self.chromaticity is None


@dataclass(frozen=True)
class Picture:
    pixels: Any  # as `arrays.checked` gives them
    metadata: Metadata = field(default_factory=Metadata)


@dataclass(frozen=True)
class Indexed:
    indices: Array
    palette: NDArray[np.uint8]
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def alphas(self) -> NDArray[np.uint8]:
        if self.palette.shape[1] == 4:
            return self.palette[:, 3]
        return np.full(len(self.palette), 255, np.uint8)

    def to_array(self) -> NDArray[np.uint8]:
        picture = np.empty((*self.indices.shape, self.palette.shape[1]), np.uint8)
        step = max(1, (1 << 18) // self.indices.shape[1])  # take() widens indices to 8 bytes
        for top in range(0, len(picture), step):
            picture[top : top + step] = self.palette.take(self.indices[top : top + step], axis=0)
        return picture


def check_size(width: int, height: int, max_pixels: int, what: str = "the image") -> None:
    if width * height > max_pixels:
        raise TooLargeError(
            f"{what} is too large: {width}×{height} pixels is past the limit of "
            f"{max_pixels / 1e6:g} megapixels (max_pixels)"
        )


def upright(pixels: Array, orientation: int) -> Array:
    """A view turned as an EXIF orientation from 1 to 8 asks."""
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
