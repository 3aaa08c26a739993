"""Handles the arrays that callers bring: checking them, and turning them into bytes on the host."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from gpumvq.color import Array, with_alpha
from gpumvq.errors import DeviceFault, InputError, SeveralImagesError, WrongTypeError, missing_extra
from gpumvq.machine import has_extension

BackendArray = Any  # an array where the back end keeps it: on the host or on a device

CHANNEL_COUNTS = 1, 3, 4
_DLPACK_CUDA = (2, 13)  # device and managed memory
_CHUNK = 1 << 18
# Resizing leaves floats a little outside 0 to 1. This is as in kernels/cuda/convert.cu.
_OVERSHOOT_LEVELS = 64
_NO_MEMORY = 2  # the status, in both CUDA's runtime and its driver


def on_device(array: Any) -> bool:
    if isinstance(array, np.ndarray):
        return False
    if type(array).__module__ == "cupy":  # Asking it takes several times as long.
        return True
    if hasattr(array, "__dlpack_device__"):
        return int(array.__dlpack_device__()[0]) in _DLPACK_CUDA
    return hasattr(array, "__cuda_array_interface__")


def device_of(array: Any) -> int | None:
    """Returns the number of a checked array's GPU, or None if it is on the host."""
    return int(array.device.id) if on_device(array) else None


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise missing_extra("CUDA 13 (for CUDA 12 take 'cuda12')", "cuda13") from error
    return cupy


def is_out_of_memory(error: Exception) -> bool:
    """Returns whether the error is CuPy's MemoryError, or the one that CUDA itself raises."""
    return isinstance(error, MemoryError) or getattr(error, "status", None) == _NO_MEMORY


@contextlib.contextmanager
def using_device(number: int) -> Iterator[None]:
    """Makes the device current, a lack of memory a MemoryError, and the rest a DeviceFault."""
    try:
        with import_cupy().cuda.Device(number):
            yield
    except MemoryError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError(str(error)) from error
        # The errors of CuPy's compiler, driver and runtime share no base.
        if type(error).__module__.startswith("cupy"):
            raise DeviceFault(f"the GPU failed ({error})") from error
        raise


def recorded_event() -> Any:
    """Returns an event that follows all the work of the current stream so far."""
    event = import_cupy().cuda.Event(disable_timing=True)
    event.record()
    return event


class Pending:
    """Holds an array that the current stream may still be writing, for use on any stream later."""

    def __init__(self, array: Any, written: Any = None) -> None:
        """Takes the event that follows the writing, or else records one."""
        self._array = array
        self._written = written
        if written is None and on_device(array):
            with array.device:
                self._written = recorded_event()

    def ready(self) -> Any:
        """Returns the array.

        The current stream of its device waits for it, and the host does not.
        """
        if self._written is not None:
            with self._array.device:
                import_cupy().cuda.get_current_stream().wait_event(self._written)
        return self._array

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Pending, (self.ready(),)


def library_of(array: Any) -> ModuleType | None:
    if hasattr(array, "__array_namespace__"):
        return array.__array_namespace__()
    # A subclass may be anyone's, so the library is that of the first class that has one.
    packages = (sys.modules.get(kind.__module__.partition(".")[0]) for kind in type(array).__mro__)
    return next((package for package in packages if hasattr(package, "from_dlpack")), None)


def make_owner_wait(image: Any, last_written: Any) -> None:
    """Makes whoever owns a tensor on a device wait for the work that is still reading it.

    DLPack orders the consumer after the producer only, so the owner is made a consumer in turn.
    """
    if not (on_device(image) and on_device(last_written)):
        return
    library = library_of(image)
    if library is import_cupy():
        return
    with last_written.device:
        if library is None:
            import_cupy().cuda.get_current_stream().synchronize()
        else:
            library.from_dlpack(last_written)


def checked(image: Any, channels_first: bool = False) -> Any:
    """Returns a NumPy or CuPy view of the image, H×W×1, H×W×3 or H×W×4, of a type that is taken."""
    array = with_channel_axis(as_array(image), channels_first)
    masked_type = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    if isinstance(image, masked_type) and np.ma.is_masked(image):
        return _without_masked(array, np.ma.getmaskarray(image), channels_first)
    return array


def _without_masked(array: Array, mask: Array, channels_first: bool) -> Array:
    """Returns RGBA, in which a pixel is transparent if any of its channels is masked."""
    is_masked = with_channel_axis(mask.view(np.uint8), channels_first).any(axis=2, keepdims=True)
    # What lies under a mask may be NaN, or far out of range.
    pixels = with_alpha(host_bytes(np.where(is_masked, array.dtype.type(0), array)))
    return pixels * ~is_masked


def with_channel_axis(array: Any, channels_first: bool = False) -> Any:
    if array.ndim == 2:
        array = array[:, :, None]
    elif array.ndim != 3 or array.shape[0 if channels_first else 2] not in CHANNEL_COUNTS:
        kind = SeveralImagesError if array.ndim == 4 else InputError
        raise kind(_wrong_shape(array.shape, channels_first))
    elif channels_first:
        array = array.transpose(1, 2, 0)
    if array.size == 0:
        raise InputError(f"the image is empty: its shape is {array.shape}")
    if array.dtype.kind != "f" and (array.dtype.kind != "u" or array.dtype.itemsize > 2):
        raise WrongTypeError(f"pixels must be uint8, uint16 or float, not dtype {array.dtype}")
    return array


def is_planar(shape: tuple[int, ...], by_default: bool) -> bool:
    """Returns whether the channels come before the rows. A shape such as 3×3×3 cannot tell."""
    if len(shape) < 3 or shape[-3] not in CHANNEL_COUNTS:
        return False
    return by_default or shape[-1] not in CHANNEL_COUNTS


def _wrong_shape(shape: tuple[int, ...], channels_first: bool) -> str:
    if channels_first:
        message = f"with channels_first, an image has shape H×W, 3×H×W or 4×H×W, not {shape}"
    else:
        message = f"an image has shape H×W, H×W×3 or H×W×4, not {shape}"
    if len(shape) == 3 and not channels_first and shape[0] in CHANNEL_COUNTS:
        return message + "; put the channels last, or pass channels_first=True"
    return message


def as_array(image: Any) -> Any:
    """Returns a NumPy or CuPy view."""
    if getattr(image, "requires_grad", False):
        image = image.detach()
    if is_bfloat16(image):  # Neither library has that type.
        image = cast(image, getattr(library_of(image), "float32", np.float32))
    if isinstance(image, np.ndarray):
        return np.asarray(image)
    try:
        if on_device(image):
            return _as_device_array(image)
        if hasattr(image, "__dlpack__"):
            return np.from_dlpack(image)
    except (BufferError, RuntimeError, TypeError) as error:
        raise InputError(f"the array cannot be shared through DLPack: {error}") from error
    if hasattr(image, "__array__") or hasattr(image, "__array_interface__"):
        return np.asarray(image)
    with contextlib.suppress(TypeError):
        return np.asarray(memoryview(image))
    wrong = f"an image is a path, a file, a Pillow image or an array, not {type(image).__name__}"
    if isinstance(image, Iterable):
        raise SeveralImagesError(f"{wrong}; for pixels, pass np.uint8(pixels)")
    raise WrongTypeError(wrong)


def is_bfloat16(array: Any) -> bool:
    dtype = getattr(array, "dtype", None)
    # A name is slow to make, and NumPy's own types all have a kind other than this.
    return getattr(dtype, "kind", "V") == "V" and str(dtype).endswith("bfloat16")


def cast(array: Any, dtype: Any) -> Any:
    """Converts an array or a tensor to another of its own library's types."""
    return array.astype(dtype) if hasattr(array, "astype") else array.to(dtype)


def _as_device_array(image: Any) -> Any:
    """Returns a CuPy view on the image's own device.

    With another one current, CuPy would copy it there.
    """
    cupy = import_cupy()
    if isinstance(image, cupy.ndarray):
        return image
    if hasattr(image, "__dlpack__"):
        with cupy.cuda.Device(image.__dlpack_device__()[1]):
            return cupy.from_dlpack(image)
    address = image.__cuda_array_interface__["data"][0]
    with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device):
        return cupy.asarray(image)


def size_of(array: Any) -> tuple[int, int]:
    """Returns an image's width and height."""
    return array.shape[1], array.shape[0]


def to_host(array: Any) -> Array:
    if not on_device(array):
        return np.asarray(array)
    from gpumvq.backends.cuda.copying import fetch

    # The copy waits on the current device's stream, whichever the array is on.
    with using_device(array.device.id):
        return fetch(array)


def host_bytes(array: Any) -> Array:
    """Returns contiguous uint8, H×W×3 or H×W×4, from a checked array."""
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
    """Returns the nearest of 256 levels to each value."""
    if values.dtype.kind == "u":
        return values if values.itemsize == 1 else (values.astype(np.uint32) + 128) // 257
    with np.errstate(over="ignore"):
        levels = np.rint(np.multiply(values, 255, dtype=np.float64))
    low, high = levels.min(), levels.max()
    if not -_OVERSHOOT_LEVELS <= low <= high <= 255 + _OVERSHOOT_LEVELS:
        raise bad_floats(bool(np.isnan(low)))
    return levels if 0 <= low <= high <= 255 else levels.clip(0, 255)


def bad_floats(has_nan: bool) -> InputError:
    if has_nan:
        return InputError("the image has NaN pixels")
    return InputError("float pixels must be in the range 0 to 1; scale or clip the image first")
