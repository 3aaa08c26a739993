"""Defines what quantizing a batch returns."""

from collections.abc import Sequence
from typing import Any, TypeVar, overload

import numpy as np

from gpumvq.backends.arrays import Pending
from gpumvq.color import NDArray, with_alpha
from gpumvq.result import Result

Like = TypeVar("Like")


class BatchResult(Sequence[Result]):
    """Holds a `Result` for each image. `indices` is N×H×W, and lives where the input did."""

    def __init__(self, results: list[Result], indices: Any, was_planar: bool) -> None:
        self._results = results
        self._indices = Pending(indices)
        self._was_planar = was_planar

    @property
    def indices(self) -> NDArray[np.uint8 | np.uint16]:
        return self._indices.ready()

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, number: int) -> Result: ...

    @overload
    def __getitem__(self, number: slice) -> list[Result]: ...

    def __getitem__(self, number: int | slice) -> Result | list[Result]:
        return self._results[number]

    @overload
    def to_array(self, like: None = None) -> NDArray[np.uint8]: ...

    @overload
    def to_array(self, like: Like) -> Like: ...

    def to_array(self, like: Any = None) -> Any:
        """Returns the pictures as a NumPy array, N×H×W×3 or N×H×W×4.

        With `like`, it has that array's library, device, dtype and layout. Floats run from 0 to 1.
        """
        from gpumvq.backends.array_like import pictures_like

        palettes = [result.palette for result in self]
        if any(palette.shape[1] == 4 for palette in palettes):
            palettes = [with_alpha(palette[None])[0] for palette in palettes]
        like = np.empty((1, 1, 3), np.uint8) if like is None else like
        like = like[0] if isinstance(like, list | tuple) and like else like
        return pictures_like(like, self.indices, palettes, self._was_planar)

    def __repr__(self) -> str:
        count, height, width = self.indices.shape
        return f"<{count} results of {width}×{height}, {self[0].backend}>"
