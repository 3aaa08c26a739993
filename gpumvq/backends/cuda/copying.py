"""Copies small arrays to the device, and results back. The images of a batch share each copy."""

import itertools

import numpy as np

from gpumvq import lockstep
from gpumvq.backends.arrays import BackendArray, import_cupy
from gpumvq.backends.cuda.launching import flush
from gpumvq.backends.cuda.runtime import upload
from gpumvq.color import Array

_ALIGNMENT = 16


def send(array: Array) -> BackendArray:
    """Returns a copy on the device, which may share its allocation with those of other images."""
    return lockstep.together(_send_all, array)


def fetch(array: BackendArray) -> Array:
    """Returns a copy on the host, once all the launches so far are done."""
    return lockstep.together(_fetch_all, array, lockstep.Wait.LONG)


def fetch_list(report: BackendArray, header: int, row: int, likely: int) -> Array:
    """Returns a header that begins with a count, and so many rows.

    A `likely` number takes one wait.
    """
    words = fetch(report[: header + row * likely])
    size = header + row * int(words[0])
    if size > len(words):
        return np.concatenate([words, fetch(report[len(words) : size])])
    return words[:size]


def _starts_of(arrays: list[BackendArray]) -> list[int]:
    """Returns where each array begins if they are laid end to end, and where the last one ends."""
    sizes = (array.nbytes + -array.nbytes % _ALIGNMENT for array in arrays)
    return [0, *itertools.accumulate(sizes)]


def _send_all(arrays: list[Array]) -> list[BackendArray]:
    if len(arrays) == 1:
        return [upload(arrays[0])]
    starts = _starts_of(arrays)
    staged = np.empty(starts[-1], np.uint8)
    for start, array in zip(starts, arrays, strict=False):
        np.ndarray(array.shape, array.dtype, staged, start)[...] = array
    memory = upload(staged).data
    cupy = import_cupy()
    return [
        cupy.ndarray(array.shape, array.dtype, memory + start)
        for start, array in zip(starts, arrays, strict=False)
    ]


def _fetch_all(arrays: list[BackendArray]) -> list[Array]:
    flush()
    if len(arrays) == 1:
        return [arrays[0].get()]
    cupy = import_cupy()
    stream = cupy.cuda.get_current_stream()
    starts = _starts_of(arrays)
    # Only a copy into pinned memory lets the host go on to the next.
    size = starts[-1] + _ALIGNMENT
    pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
    address = pinned.ctypes.data
    parts = []
    for start, array in zip(starts, map(cupy.ascontiguousarray, arrays), strict=False):
        array.data.copy_to_host_async(address + start, array.nbytes, stream)
        parts.append(np.ndarray(array.shape, array.dtype, pinned, start))
    stream.synchronize()
    return [part.copy() for part in parts]
