"""Runs the .cu sources themselves, compiled for the CPU, and reports races and overruns."""

import ctypes
import functools

import numpy as np

from gpumvq.backends.cuda import runtime
from tests.cuda.simulator import build
from tests.cuda.simulator.machine import GUARD, machine

_TYPES = {"u8": "u1", "u16": "u2", "u32": "u4", "u64": "u8", "int": "i4", "i64": "i8"}


class Emulator:
    """Takes the place of `runtime._function`. It is stricter than CuPy about arguments."""

    def __init__(self):
        self.edit_source = lambda source: source

    def function(self, cupy, _device, name):
        return functools.partial(self._launch, cupy, name)

    def _launch(self, cupy, name, grid, block, arguments):
        kernel = runtime.kernels()[name]
        pairs = list(zip(kernel.parameters, arguments, strict=True))
        values = [_argument(cupy, name, parameter, value) for parameter, value in pairs]
        spans = [
            (*_bounds(value), "const" not in parameter)
            for parameter, value in pairs
            if isinstance(value, cupy.ndarray) and value.size
        ]
        library = _library(self.edit_source(_with_headers(kernel.source)), kernel.source)
        words = (ctypes.c_size_t * (3 * len(spans)))(*(word for span in spans for word in span))
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
        stream = cupy.cuda.get_current_stream().ptr
        with machine.one_grid_at_a_time:
            library.watch(words, len(spans), ctypes.c_size_t(GUARD))
            buffers = [begin for begin, _, _ in spans]
            machine.launch(library, name, *grid, *block, pointers, stream, buffers)


@functools.cache
def _with_headers(source):
    """The text with the headers that only CUDA uses in place, so that an edit reaches them too."""
    seen = set()

    def expand(path):
        for line in path.read_text().splitlines(keepends=True):
            if line.startswith('#include "cuda/'):
                header = runtime.kernel_folder() / line.split('"')[1]
                if header not in seen:
                    seen.add(header)
                    yield from expand(header)
            elif line != "#pragma once\n":
                yield line

    return "".join(expand(source))


@functools.cache
def _library(text, source):
    for name, kernel in runtime.kernels().items():
        if kernel.source == source:
            text += f'extern "C" void enter_{name}(void** v) {{ call_with({name}, v); }}\n'
    before = "-std=c++17", f"-I{runtime.kernel_folder()}", "-include", "cuda_on_cpu.h"
    # NVRTC lacks GCC's extensions, such as an array of no size.
    flags = "-std=c++17", "-O1", "-fsanitize=thread", "-pedantic-errors"
    kernels = build.object_file(text, "c++", *flags, before=before)
    return build.kernel_library(kernels, build.own_object("checks.cpp"))


def _bounds(array):
    reaches = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
    begin = array.data.ptr + sum(min(reach, 0) for reach in reaches)
    return begin, begin + sum(map(abs, reaches)) + array.itemsize


def _argument(cupy, kernel, parameter, value):
    kind = parameter.replace("const", "").replace("*", "").strip()
    if "*" not in parameter:
        if not isinstance(value, np.generic) or value.dtype != _TYPES[kind]:
            raise TypeError(f"{kernel} takes {kind}, not {type(value).__name__}")
        return np.ctypeslib.as_ctypes_type(value.dtype)(value)
    if type(value) is np.uint64 and value == 0:
        return ctypes.c_void_p()
    if not isinstance(value, cupy.ndarray):
        raise TypeError(f"{kernel} takes a device array, not {type(value).__name__}")
    if kind != "void" and (value.dtype != _TYPES[kind] or not value.flags.c_contiguous):
        raise TypeError(f"{kernel} takes contiguous {kind}, not {value.dtype} {value.strides}")
    return ctypes.c_void_p(value.data.ptr)
