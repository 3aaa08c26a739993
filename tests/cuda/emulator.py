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
    flags += ["-O1", "-fsanitize=thread"] if checked else ["-O2"]
    support = (HERE / "emulator.cpp").read_text() + (HERE / "cuda_on_cpu.h").read_text()
    digest = hashlib.sha256(repr((source, flags, support)).encode()).hexdigest()[:24]
    cache = HERE.parents[1] / "build" / "emulator"
    cache.mkdir(parents=True, exist_ok=True)
    if not (cache / f"{digest}.so").exists():
        with tempfile.TemporaryDirectory(dir=cache) as folder:

            def compiler(*arguments):
                command = [
                    os.environ.get("CXX", "c++"),
                    "-fPIC",
                    "-fno-strict-aliasing",
                    *arguments,
                ]
                subprocess.run(command, cwd=folder, check=True)

            Path(folder, "kernels.cpp").write_text(source + entries)
            compiler(*flags, "-include", HERE / "cuda_on_cpu.h", "-c", "kernels.cpp")
            inputs = ["kernels.o", HERE / "emulator.cpp"]
            compiler("-std=c++17", "-O2", "-shared", "-Wl,-Bsymbolic", *inputs, "-o", "out.so")
            Path(folder, "out.so").replace(cache / f"{digest}.so")
    return ctypes.CDLL(str(cache / f"{digest}.so"))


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
