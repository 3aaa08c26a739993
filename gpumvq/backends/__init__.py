"""Chooses the back end for a job. Nothing outside this package asks which one it has."""

import contextlib
import functools
import gc
import importlib.util
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gpumvq import machine
from gpumvq.backends import arrays
from gpumvq.backends.protocol import Backend, Host
from gpumvq.backends.protocol.mapping import Mapper, Target
from gpumvq.color import pack
from gpumvq.errors import BackendError, DeviceFault
from gpumvq.options import Options
from gpumvq.options.colors import Rgba

T = TypeVar("T")

# Both are estimates until measured on a device. Below the first, the CPU is done before the copies
# would be. The second takes it about as long as starting CUDA and compiling the kernels does.
GPU_PIXELS = 2_000_000  # a 1080p frame is just above it
WARMING_PIXELS = 1 << 30
_LASTING_MAPPERS = 4  # each may hold 32 MB

_warned: set[str] = set()
_fault: str | None = None  # It says how CUDA has failed in this process, if it has.
_first_use = threading.Lock()
_own_stream = threading.local()
_asked_pixels = 0  # of the host images so far that were large enough for a GPU
_mappers: dict[tuple[Any, ...], Mapper] = {}


def cpu(threads: int | None = None) -> Host:
    """Returns the quickest back end that needs no GPU."""
    return _native(threads) if machine.has_extension() else _numpy(threads)


def _native(threads: int | None) -> Host:
    if not machine.has_extension():
        raise BackendError(f"the native back end is not available: {machine.why_no_extension()}")
    from gpumvq.backends.native import NativeBackend

    return NativeBackend(threads or machine.cores())


def _numpy(threads: int | None) -> Host:
    from gpumvq.backends.numpy import NumpyBackend

    return NumpyBackend(threads or machine.cores())


def choose(options: Options, array: Any = None, count: int = 1) -> Backend:
    """Returns the back end for `count` images such as this one."""
    global _asked_pixels
    if options.backend == "numpy":
        return _numpy(options.threads)
    if options.backend == "native":
        return _native(options.threads)
    if _fault and (options.backend == "cuda" or arrays.on_device(array)):
        raise DeviceFault(_fault)
    if options.backend == "cuda":
        _require_sound_gpu()
    if options.backend == "cuda" or (not _fault and _suits_gpu(array, count) and _gpu_works()):
        from gpumvq.backends.cuda import CudaBackend

        _asked_pixels = WARMING_PIXELS  # it is warm now
        return CudaBackend(cpu(options.threads), array)
    return cpu(options.threads)


def expect(options: Options, pixels: float, each: int) -> str:
    """Notes a job of many images of `each` pixels. Returns the back end that will run it."""
    global _asked_pixels
    # The job's own calls will count its pixels, so they count here only if they tip the scale.
    if each >= GPU_PIXELS and _asked_pixels + pixels >= WARMING_PIXELS:
        _asked_pixels = WARMING_PIXELS
    is_worth_it = _asked_pixels >= WARMING_PIXELS
    return choose(options, np.empty((each * is_worth_it, 1, 0))).name


def mapper(backend: Backend, target: Target, is_shared: bool) -> Mapper:
    """Returns a mapper. That of a palette which `is_shared` is built once, for all calls."""
    if not is_shared:
        return backend.mapper(target)
    lists = (
        target.colors.tobytes(),
        None if target.pinned is None else target.pinned.tobytes(),
    )
    key = (
        backend.place(),
        lists,
        target.metric,
        target.dither,
        target.strength,
        target.wide,
        target.mixes,
        target.is_coarse,
    )
    found = _mappers.pop(key, None) or backend.mapper(target)
    for oldest in list(_mappers)[: -_LASTING_MAPPERS + 1]:
        _mappers.pop(oldest, None)
    _mappers[key] = found
    return found


def run(options: Options, array: Any, job: Callable[[Backend], T]) -> T:
    """Calls `job` with a back end for the array; under "auto", again on the CPU if need be."""
    return run_each(options, [array], lambda backend, _: job(backend))[0]


def run_each(options: Options, batch: list[Any], job: Callable[[Backend, Any], T]) -> list[T]:
    """Calls `job` for each of some images of one size, on as many at once as there is room for."""
    backend = choose(options, batch[0], len(batch))
    results: list[T] = []
    most = len(batch)
    while len(results) < len(batch):
        try:
            with backend.active():
                if most > 1:
                    pixels = batch[0].shape[0] * batch[0].shape[1]
                    most = max(1, min(most, backend.batch_size(pixels)))
                results += backend.run_each(job, batch[len(results) : len(results) + most])
        except (MemoryError, DeviceFault) as error:
            if isinstance(error, MemoryError) and most > 1:
                most //= 2
                # The jobs that failed hold their buffers in cycles, through their tracebacks.
                error.__traceback__ = error.__cause__ = None
                gc.collect()
            else:
                backend = after_failure(options, backend, batch[0], error)
    return results


def stack(planes: list[Any]) -> Any:
    """Returns the arrays along a new first axis: on their device, unless one had no room there."""
    if not all(map(arrays.on_device, planes)):
        return np.stack([arrays.to_host(plane) for plane in planes])
    with arrays.using_device(planes[0].device.id):
        dtype = np.result_type(*{plane.dtype for plane in planes})
        stacked = arrays.import_cupy().empty((len(planes), *planes[0].shape), dtype)
        for number, plane in enumerate(planes):
            stacked[number] = plane
        return stacked


def blend(options: Options, array: Any, under: Rgba, keeps_clear: bool) -> Any:
    """Returns an RGBA array on a colour, where the array is."""
    packed = int(pack(np.array([under[:3]], np.uint8))[0])

    def on(backend: Backend) -> Any:
        return backend.deliver(backend.blend(backend.load(array), packed, keeps_clear), array)

    return run_where_it_is(options, array, on)


def run_where_it_is(options: Options, array: Any, job: Callable[[Backend], T]) -> T:
    """Does as `run`, for a job that is too short to repay a copy to the GPU."""
    if arrays.on_device(array):
        return run(options, array, job)
    return job(_numpy(options.threads) if options.backend == "numpy" else cpu(options.threads))


def after_failure(
    options: Options, backend: Backend, array: Any, error: MemoryError | DeviceFault
) -> Backend:
    """Returns the back end to go on with the array. Raises if there is none."""
    global _fault
    if isinstance(error, DeviceFault):
        _fault = _fault or str(error)
        _mappers.clear()
        if backend.name != "cuda" or options.backend == "cuda" or arrays.on_device(array):
            raise error
        _warn_once(_fault)
        return cpu(options.threads)
    if backend.name != "cuda":
        raise error
    if options.backend == "cuda":
        raise BackendError(
            f"the GPU is out of memory ({error}); free some, or use backend 'auto'"
        ) from error
    _mappers.clear()
    _warn_once("the GPU ran out of memory")
    return cpu(options.threads)


def gpu_fault() -> str | None:
    """Returns how CUDA has failed in this process, if it has."""
    return _fault


def compile_kernels() -> None:
    """Compiles all the kernels that one image or clip may need, for the current GPU."""
    from gpumvq.backends.cuda import runtime

    for name in runtime.kernels():
        runtime.function(name)


def use_own_stream() -> None:
    """Gives the calling thread a CUDA stream, so that its work need not wait for another's."""
    # A GPU that has failed is reported by the thread's first job.
    with contextlib.suppress(RuntimeError):
        _own_stream.stream = arrays.import_cupy().cuda.Stream(non_blocking=True)
        _own_stream.stream.use()


def why_not(name: str) -> str | None:
    """Returns why a back end does not work here and what to do about it, or None if it works."""
    if name == "native":
        return None if machine.has_extension() else machine.why_no_extension()
    if name == "cuda":
        from gpumvq.backends.cuda import selftest

        return selftest.why_no_device() or selftest.why_wrong()
    return None


def _suits_gpu(array: Any, count: int) -> bool:
    global _asked_pixels
    if array is None or arrays.on_device(array):
        return array is not None
    if (pixels := count * array.shape[0] * array.shape[1]) < GPU_PIXELS:
        return False
    _asked_pixels += pixels
    return _asked_pixels >= WARMING_PIXELS


def _require_sound_gpu() -> None:
    from gpumvq.backends.cuda import require_device

    require_device()
    with _first_use:
        fault = _self_check()
    if fault:
        raise BackendError(fault)


@functools.cache
def _self_check() -> str | None:
    from gpumvq.backends.cuda import selftest

    return selftest.why_wrong()


def _gpu_works() -> bool:
    with _first_use:
        return _test_gpu()


@functools.cache
def _test_gpu() -> bool:
    # Importing CuPy takes longer than quantizing a photo, and is no use without a driver.
    if importlib.util.find_spec("cupy") is None or not ("cupy" in sys.modules or _has_driver()):
        return False
    from gpumvq.backends.cuda import selftest

    if selftest.why_no_device():
        return False
    fault = _self_check()
    if fault:
        _warn_once(fault)
    return fault is None


def _has_driver() -> bool:
    import ctypes

    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _warn_once(cause: str) -> None:
    if cause not in _warned:
        _warned.add(cause)
        warnings.warn(f"{cause}; gpumvq is using the CPU", RuntimeWarning, stacklevel=2)
