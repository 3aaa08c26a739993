"""Compiles the kernels, and copies their tables to the device."""

import functools
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gpumvq
from gpumvq.backends.arrays import BackendArray, import_cupy, on_device
from gpumvq.color import Array

WARP = 32
BLOCK = 256  # threads; it divides the most that any architecture holds on a multiprocessor
MOST_BLOCKS = 1024  # enough to fill the largest device; kernels stride over the rest
# Pixels times entries in one launch: a small part of the two seconds after which Windows ends one.
MOST_SEARCHING = 1 << 33

_KERNEL = re.compile(r"^GPUMVQ_KERNEL (?:__launch_bounds__\S+\s+)?(\w+)\(([^)]*)\)", re.MULTILINE)
_FOR_BATCH = re.compile(r"^GPUMVQ_FOR_BATCH\((\w+)\)", re.MULTILINE)


@dataclass(frozen=True)
class Kernel:
    source: Path
    parameters: tuple[str, ...]  # their C types


@functools.cache
def kernel_folder() -> Path:
    """Returns the sources: inside an installed package, or beside it in a checkout."""
    package = Path(gpumvq.__file__).parent
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@functools.cache
def kernels() -> dict[str, Kernel]:
    return {
        name: Kernel(source, tuple(" ".join(item.split()[:-1]) for item in parameters.split(",")))
        for source in sorted(kernel_folder().glob("cuda/*.cu"))
        for name, parameters in _KERNEL.findall(source.read_text())
    }


@functools.cache
def batch_kernels() -> frozenset[str]:
    """Returns the kernels that one launch can run for many images."""
    return frozenset(_FOR_BATCH.findall(_batch_source().read_text()))


def _batch_source() -> Path:
    return kernel_folder() / "cuda" / "batch.cu"


@functools.cache
def constant(name: str) -> int:
    """Returns a `constexpr int` of the kernels, which the host must agree with."""
    sources = "".join(path.read_text() for path in kernel_folder().glob("cuda/*"))
    return int(re.findall(rf"constexpr int {name} = (\d+);", sources)[0])


@functools.cache
def compile_options() -> tuple[str, ...]:
    # CuPy's disk cache does not see edits to what a file includes, so its hash is made an option.
    included = sorted([*kernel_folder().glob("common/*"), *kernel_folder().glob("cuda/*")])
    headers = b"".join(path.read_bytes() for path in included)
    digest = hashlib.sha256(headers).hexdigest()[:16]
    return "--std=c++17", f"-I{kernel_folder()}", f"-DGPUMVQ_HEADERS_{digest}"


def function(name: str) -> Any:
    """Returns a kernel for the current device, and compiles its file if need be."""
    cupy = import_cupy()
    return _function(cupy, cupy.cuda.Device().id, name)


@functools.cache
def _function(cupy: Any, device: int, name: str) -> Any:
    source = kernels()[name].source if name in kernels() else _batch_source()
    return _module(cupy, device, source).get_function(name)


@functools.cache
def _module(cupy: Any, device: int, source: Path) -> Any:
    return cupy.RawModule(code=source.read_text(), options=compile_options())


def upload(array: Array) -> Any:
    """Returns a device copy.

    From pageable memory, the array has been read by the time this returns.
    """
    copy = import_cupy().empty(array.shape, array.dtype)
    copy.set(np.ascontiguousarray(array), import_cupy().cuda.get_current_stream())
    return copy


def resident(array: BackendArray) -> BackendArray:
    return array if on_device(array) else upload(array)


def lasting(make: Callable[..., Array], *arguments: Any) -> BackendArray:
    """Returns a table that is sent to each device once."""
    cupy = import_cupy()
    return _lasting(cupy, cupy.cuda.Device().id, make, *arguments)


@functools.cache
def _lasting(cupy: Any, device: int, make: Callable[..., Array], *arguments: Any) -> BackendArray:
    table = upload(make(*arguments))
    cupy.cuda.get_current_stream().synchronize()  # later calls may be on other streams
    return table


def free_bytes() -> int:
    cupy = import_cupy()
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.Device().mem_info[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
