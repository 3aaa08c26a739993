"""The arrays that callers bring: checking them, and turning them into bytes on the host."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import InputError, WrongTypeError, missing_extra
from gpumvq.machine import has_extension

BackendArray = Any  # an array where the back end keeps it: on the host or on a device

_DLPACK_CUDA = (2, 13)  # device and managed memory
_FOR_SEVERAL = (
    "; for several images, use [gpumvq.quantize(image) for image in images], "
    "or gpumvq.Quantizer().fit(images) for one palette"
)
_CHUNK = 1 << 18


def on_device(array: Any) -> bool:
    if isinstance(array, np.ndarray):
        return False
    if hasattr(array, "__dlpack_device__"):
        return int(array.__dlpack_device__()[0]) in _DLPACK_CUDA
    return hasattr(array, "__cuda_array_interface__")


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise missing_extra("CUDA 13 (for CUDA 12 take 'cuda12')", "cuda13") from error
    return cupy


def checked(image: Any) -> Any:
    """A NumPy or CuPy view of the image, H×W×1, H×W×3 or H×W×4, of a type that is taken."""
    return with_channel_axis(_as_array(image))


def with_channel_axis(array: Any) -> Any:
    if array.ndim == 2:
        array = array[:, :, None]
    if array.ndim != 3 or array.shape[2] not in (1, 3, 4):
        is_planar = array.ndim == 3 and array.shape[0] in (1, 3, 4)
        hint = "; move the channels last, as with image.permute(1, 2, 0)" * is_planar
        hint += _FOR_SEVERAL * (array.ndim == 4)
        raise InputError(f"an image has shape H×W, H×W×3 or H×W×4, not {array.shape}{hint}")
    if array.size == 0:
        raise InputError(f"the image is empty: its shape is {array.shape}")
    if array.dtype.kind != "f" and (array.dtype.kind != "u" or array.dtype.itemsize > 2):
        raise WrongTypeError(f"pixels must be uint8, uint16 or float, not dtype {array.dtype}")
    return array


def _as_array(image: Any) -> Any:
    if isinstance(image, np.ndarray):
        return np.asarray(image)
    cupy = import_cupy() if on_device(image) else None
    try:
        if cupy:
            direct = isinstance(image, cupy.ndarray) or not hasattr(image, "__dlpack__")
            return cupy.asarray(image) if direct else cupy.from_dlpack(image)
        if hasattr(image, "__dlpack__"):
            return np.from_dlpack(image)
    except (BufferError, RuntimeError, TypeError) as error:  # such as for bfloat16
        raise InputError(f"the array cannot be shared through DLPack: {error}") from error
    if hasattr(image, "__array__") or hasattr(image, "__array_interface__"):
        return np.asarray(image)
    hint = f"; for pixels, pass np.uint8(pixels){_FOR_SEVERAL}" * isinstance(image, Iterable)
    raise WrongTypeError(
        f"an image is a path, a file, a Pillow image or an array, not {type(image).__name__}{hint}"
    )


def to_host(array: Any) -> Array:
    if not on_device(array):
        return np.asarray(array)
    with array.device:  # `get` waits on the current device's stream, whichever the array is on
        return array.get()


def host_bytes(array: Any) -> Array:
    """Contiguous uint8, H×W×3 or H×W×4, from a checked array."""
    array = to_host(array)
    height, width, channels = array.shape
    if array.dtype == np.uint8 and channels > 1 and array.flags.c_contiguous:
        return array
    pixels = np.empty((height, width, max(channels, 3)), np.uint8)
    if array.dtype == np.uint8 and channels > 1 and array.strides[2] == 1 and has_extension():
        from gpumvq import _native

        _native.copy_view(array, pixels)
        return pixels
    step = max(1, _CHUNK // width)
    for top in range(0, height, step):
        levels = to_levels(array[top : top + step])
        for channel in range(pixels.shape[2]):
            pixels[top : top + step, :, channel] = levels[:, :, channel % channels]
    return pixels


def to_levels(values: Array) -> Array:
    """The nearest of 256 levels to each value."""
    if values.dtype.kind == "u":
        return values if values.itemsize == 1 else (values.astype(np.uint32) + 128) // 257
    with np.errstate(over="ignore"):
        levels = np.rint(np.multiply(values, 255, dtype=np.float64))
    low, high = levels.min(), levels.max()
    if not 0 <= low <= high <= 255:
        raise bad_floats(bool(np.isnan(low)))
    return levels


def bad_floats(has_nan: bool) -> InputError:
    if has_nan:
        return InputError("the image has NaN pixels")
    return InputError("float pixels must be in the range 0 to 1; scale or clip the image first")
