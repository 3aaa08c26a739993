"""Compiles and launches the kernels. All work goes on the caller's current stream."""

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

# CuPy sends a Python int as int64 whatever the kernel takes, so each is cast by the signature.
_SCALARS = {"int": np.int32, "u32": np.uint32, "i64": np.int64}
_KERNEL = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\S+\s+)?(\w+)\(([^)]*)\)')


@dataclass(frozen=True)
class Kernel:
    source: Path
    parameters: tuple[str, ...]  # their C types


@functools.cache
def kernel_folder() -> Path:
    """Returns the sources beside this code: inside an installed package, or beside it in a
    checkout.
    """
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
def constant(name: str) -> int:
    """Returns a `constexpr int` of the kernels, which the host must agree with."""
    sources = "".join(path.read_text() for path in kernel_folder().glob("cuda/*"))
    return int(re.findall(rf"constexpr int {name} = (\d+);", sources)[0])


@functools.cache
def compile_options() -> tuple[str, ...]:
    # CuPy's disk cache does not see edits to a header, so their hash is made an option.
    headers = b"".join(path.read_bytes() for path in sorted(kernel_folder().glob("*/*.h")))
    digest = hashlib.sha256(headers).hexdigest()[:16]
    return "--std=c++17", f"-I{kernel_folder()}", f"-DGPUMVQ_HEADERS_{digest}"


@functools.cache
def _function(cupy: Any, device: int, name: str) -> Any:
    return _module(cupy, device, kernels()[name].source).get_function(name)


@functools.cache
def _module(cupy: Any, device: int, source: Path) -> Any:
    return cupy.RawModule(code=source.read_text(), options=compile_options())


def launch(name: str, items: int, *arguments: Any) -> None:
    """Runs a kernel that strides over `items` pieces of work. None is a null pointer."""
    launch_grid(name, min(MOST_BLOCKS, max(1, -(-items // BLOCK))), BLOCK, *arguments)


def launch_grid(name: str, blocks: int, threads: int, *arguments: Any) -> None:
    cupy = import_cupy()
    typed = tuple(
        _SCALARS[kind](value) if kind in _SCALARS else np.uint64(0) if value is None else value
        for kind, value in zip(kernels()[name].parameters, arguments, strict=True)
    )
    _function(cupy, cupy.cuda.Device().id, name)((blocks,), (threads,), typed)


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


def fetch_list(report: BackendArray, header: int, row: int, likely: int) -> Array:
    """Returns a header that begins with a count, and so many rows.

    A `likely` number takes one wait.
    """
    words = report[: header + row * likely].get()
    size = header + row * int(words[0])
    if size > len(words):
        return np.concatenate([words, report[len(words) : size].get()])
    return words[:size]


def free_bytes() -> int:
    cupy = import_cupy()
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.Device().mem_info[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
