"""Defines what quantizing returns."""

import functools
import io
import os
from typing import IO, TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import Pending, to_host
from gpumvq.color import NDArray, count_entries
from gpumvq.io.picture import Indexed, Metadata
from gpumvq.options import Options
from gpumvq.palette import Palette, quality
from gpumvq.palette.mapped import Mapped

if TYPE_CHECKING:
    from numpy.typing import DTypeLike
    from PIL import Image

Like = TypeVar("Like")


class Result:
    """Holds an indexed picture: `palette[indices]`.

    `indices` is H×W, uint8 (uint16 above 256 colours), and lives where the input did.
    `palette` is a K×3 or K×4 uint8 NumPy array. `backend` names the back end that ran.
    """

    def __init__(self, mapped: Mapped, options: Options, metadata: Metadata | None = None) -> None:
        self._indices = Pending(mapped.indices)
        self._was_planar = options.channels_first
        self.palette: NDArray[np.uint8] = entries_of(mapped.palette, mapped.channels, options)
        self.backend: str = mapped.backend
        self._judged = mapped.sample, mapped.palette._replace(leaves=None)
        self._metadata = (metadata or Metadata())._replace(matte=options.matte_color)

    @property
    def indices(self) -> NDArray[np.uint8 | np.uint16]:
        return self._indices.ready()

    @indices.setter
    def indices(self, indices: NDArray[np.uint8 | np.uint16]) -> None:
        self._indices = Pending(indices)

    @functools.cached_property
    def quality(self) -> int:
        """Returns the level reached, from 0 to 100, on about the scale of pngquant's --quality."""
        return quality.level(backends.cpu(1), *self._judged)

    @functools.cached_property
    def shares(self) -> NDArray[np.float64]:
        """Returns each palette entry's share of the pixels."""
        return count_entries(to_host(self.indices), len(self.palette)) / self.indices.size

    def __array__(self, dtype: "DTypeLike | None" = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a Result holds indices, so its picture is always a copy")
        return np.asarray(self.to_array(), dtype)

    def _repr_png_(self) -> bytes:
        """Returns what a notebook shows."""
        self.save(file := io.BytesIO(), "png")
        return file.getvalue()

    def __getstate__(self) -> dict[str, Any]:
        # The sample by which the quality is judged would be most of a small picture's pickle.
        return vars(self) | {"quality": self.quality, "_judged": None}

    @overload
    def to_array(self, like: None = None) -> NDArray[np.uint8]: ...

    @overload
    def to_array(self, like: Like) -> Like: ...

    def to_array(self, like: Any = None) -> Any:
        """Returns the picture as a NumPy array, H×W×3 or H×W×4.

        With `like`, it has that array's library, device, dtype and layout. Floats run from 0 to 1.
        """
        if like is None:
            return indexed(self).to_array()
        from gpumvq.backends.array_like import picture_like

        return picture_like(like, self.indices, self.palette, self._was_planar)

    def to_pil(self) -> "Image.Image":
        """Returns the picture in mode P, or in RGB or RGBA above 256 colours."""
        from gpumvq.io.writing.formats import to_pillow

        return to_pillow(indexed(self))

    def save(self, file: str | os.PathLike[str] | IO[bytes], format: str | None = None) -> None:
        """Writes PNG, GIF, TIFF, WebP or BMP, by `format` or the name. A path is replaced whole."""
        from gpumvq.io.writing.formats import save

        save(indexed(self), file, format)

    def __repr__(self) -> str:
        height, width = self.indices.shape
        return f"<Result {width}×{height}, {len(self.palette)} colours, {self.backend}>"


def entries_of(palette: Palette, channels: int, options: Options) -> NDArray[np.uint8]:
    """Returns the palette's entries. A given one stays as it was, even the colour under alpha 0."""
    entries = palette.entries(channels)
    given = options.given_colors
    if given and not options.posterize:
        entries[: len(given)] = np.array(given)[:, : entries.shape[1]]
    return entries


def indexed(result: Result) -> Indexed:
    """Returns the result on the host, as the writers take it."""
    return Indexed(to_host(result.indices), result.palette, result._metadata)
