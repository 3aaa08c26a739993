"""Turns an indexed picture into an array with another's library, device, type and layout."""

from typing import Any

import numpy as np

from gpumvq.backends import arrays
from gpumvq.color import Array, look_up
from gpumvq.errors import WrongTypeError


def picture_like(like: Any, indices: Any, palette: Array, was_planar: bool) -> Any:
    """Returns the picture as an array like `like`.

    `was_planar` settles a shape that could be read both ways, such as 3×3×3.
    """
    return pictures_like(like, indices[None], [palette], was_planar)[0]


def pictures_like(like: Any, indices: Any, palettes: list[Array], was_planar: bool) -> Any:
    """Does as `picture_like` for N×H×W indices, with a palette for each picture."""
    library = arrays.library_of(like)
    if library is None or not hasattr(like, "shape"):
        raise WrongTypeError(f"like must be an array or a tensor, not {type(like).__name__}")
    model = arrays.as_array(like)
    is_planar = arrays.is_planar(model.shape, was_planar)
    palette = np.concatenate(palettes)
    starts = np.cumsum([0, *map(len, palettes[:-1])], dtype=np.int32)
    channels = 1 if model.ndim < 3 else model.shape[-3 if is_planar else -1]
    is_grey = palette.shape[1] == 3 and bool((palette == palette[:, :1]).all())
    table = _in_type(palette[:, :1] if channels == 1 and is_grey else palette, model.dtype)
    if table.shape[1] == 1 and model.ndim < 3:
        table = table[:, 0]

    if arrays.on_device(model):
        with arrays.using_device(model.device.id):
            pictures = _on_device(table, starts, indices, is_planar)
            if library is not arrays.import_cupy():
                pictures = library.from_dlpack(pictures)
    else:
        each = zip(np.split(table, starts[1:]), arrays.to_host(indices), strict=True)
        on_host = [_on_host(own, plane, is_planar) for own, plane in each]
        pictures = np.stack(on_host) if len(on_host) > 1 else on_host[0][None]
        pictures = pictures if library is np else library.from_dlpack(pictures)
    return arrays.cast(pictures, like.dtype) if arrays.is_bfloat16(like) else pictures


def _in_type(levels: Array, kind: np.dtype[Any]) -> Array:
    if kind.kind == "f":
        return (levels / 255).astype(kind)
    if kind == np.uint16:
        return levels.astype(kind) * np.uint16(257)
    if kind == np.uint8:
        return levels
    raise WrongTypeError(f"like must hold uint8, uint16 or floats, not dtype {kind}")


def _on_device(table: Array, starts: Array, indices: Any, is_planar: bool) -> Any:
    cupy = arrays.import_cupy()
    resident = cupy.asarray(indices if arrays.on_device(indices) else np.asarray(indices))
    if len(starts) > 1:
        resident = resident + cupy.asarray(starts[:, None, None])
    if is_planar:
        planes = cupy.asarray(np.ascontiguousarray(table.T)).take(resident, axis=1)
        return cupy.ascontiguousarray(planes.swapaxes(0, 1))
    return cupy.asarray(table).take(resident, axis=0)


def _on_host(table: Array, indices: Array, is_planar: bool) -> Array:
    if is_planar:
        return np.stack([look_up(levels, indices) for levels in table.T])
    return look_up(table, indices)
