"""What quantizing returns."""

import functools
import os
from collections.abc import Callable
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpumvq.backends.arrays import to_host
from gpumvq.io.picture import Indexed, Metadata

if TYPE_CHECKING:
    from PIL import Image


class Result:
    """An indexed picture: `palette[indices]`.

    `indices` is H×W, uint8 (uint16 above 256 colours), and lives where the input did.
    `palette` is a K×3 or K×4 uint8 NumPy array. `backend` names the back end that ran.
    """

    def __init__(
        self,
        indices: Any,
        palette: NDArray[np.uint8],
        backend: str,
        measure: Callable[[], int],
        metadata: Metadata,
    ) -> None:
        self.indices, self.palette, self.backend = indices, palette, backend
        self._measure, self._metadata = measure, metadata

    @functools.cached_property
    def quality(self) -> int:
        """The level reached, from 0 to 100, on about the scale of pngquant's --quality."""
        return self._measure()

    def to_array(self) -> NDArray[np.uint8]:
        """The picture as a NumPy array, H×W×3 or H×W×4."""
        return indexed(self).to_array()

    def to_pil(self) -> "Image.Image":
        """The picture in mode P, or in RGB or RGBA above 256 colours."""
        from gpumvq.io.write import to_pillow

        return to_pillow(indexed(self))

    def save(self, file: str | os.PathLike[str] | IO[bytes], format: str | None = None) -> None:
        """Writes PNG, GIF, TIFF or WebP, by `format` or else the name. A path is replaced whole."""
        from gpumvq.io.write import save

        save(indexed(self), file, format)

    def __repr__(self) -> str:
        height, width = self.indices.shape
        return f"<Result {width}×{height}, {len(self.palette)} colours, {self.backend}>"


def indexed(result: Result) -> Indexed:
    """The result on the host, as the writers take it."""
    return Indexed(to_host(result.indices), result.palette, result._metadata)
