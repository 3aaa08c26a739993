"""Builds a .cu source for the CPU, and launches its kernels there."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

HERE = Path(__file__).parent
GUARD = 1 << 14  # bytes on each side of a device buffer in which any access is an overrun

_SIGNATURE = re.compile(r"__global__\s+void\s+(\w+)\s*\((.*?)\)", re.DOTALL)
_one_grid_at_a_time = threading.Lock()


class KernelFault(AssertionError):
    pass


def signatures(source):
    """Each kernel's parameters as (type, is a pointer, is const)."""
    return {
        name: [
            (re.sub(r"const|\*|\w+$", "", item.strip()).strip(), "*" in item, "const" in item)
            for item in parameters.split(",")
        ]
        for name, parameters in _SIGNATURE.findall(source)
    }


def build(source, options, checked):
    """A library of the source, cached by content. `checked` watches every access, slowly."""
    entries = "".join(
        f'extern "C" void enter_{name}(void** values) {{ call_with({name}, values); }}\n'
        for name in signatures(source)
    )
    flags = [option.replace("--std", "-std") for option in options]
    flags += ["-include", HERE / "cuda_on_cpu.h"]
    # Preprocessed, so that an edit to a header rebuilds only the sources that have it.
    whole = _compiler(*flags, "-E", "-P", "-xc++", "-", input=(source + entries).encode())
    level = ["-O1", "-fsanitize=thread"] if checked else ["-O2"]
    level.append("-pedantic-errors")  # NVRTC lacks GCC's extensions, such as an array of no size
    kernels = _cached(whole, ".o", "-std=c++17", *level, "-c", "-xc++-cpp-output", "-")
    support = _compiler("-std=c++17", "-E", "-P", HERE / "emulator.cpp")
    emulator = _cached(support, ".o", "-std=c++17", "-O2", "-c", "-xc++-cpp-output", "-")
    return ctypes.CDLL(str(_cached(b"", ".so", "-shared", "-Wl,-Bsymbolic", kernels, emulator)))


def _compiler(*arguments, input=None):
    command = [os.environ.get("CXX", "c++"), "-fPIC", "-fno-strict-aliasing", *arguments]
    return subprocess.run(command, input=input, stdout=subprocess.PIPE, check=True).stdout


def _cached(text, suffix, *arguments):
    digest = hashlib.sha256(text + repr(arguments).encode()).hexdigest()[:24]
    path = HERE.parents[1] / "build" / "emulator" / (digest + suffix)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            _compiler(*arguments, "-o", Path(folder, "out"), input=text)
            Path(folder, "out").replace(path)
    return path


def run(library, name, blocks, threads, values, spans):
    """Runs a grid, and returns how many atomic operations it made."""
    pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
    bounds = (ctypes.c_size_t * (3 * len(spans)))(*(word for span in spans for word in span))
    atomics, entry = ctypes.c_ulonglong(), getattr(library, f"enter_{name}")
    library.run_grid.restype = ctypes.c_char_p
    with _one_grid_at_a_time:
        memory = bounds, len(spans), ctypes.c_size_t(GUARD)
        fault = library.run_grid(entry, pointers, blocks, threads, *memory, ctypes.byref(atomics))
    if fault:
        raise KernelFault(f"{name}: {fault.decode()}")
    return atomics.value
