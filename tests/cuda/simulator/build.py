"""Compiles C and C++ for the simulator, and keeps the results by their content."""

import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[2] / "build" / "simulator"


def compiler(*arguments, text=None):
    command = [os.environ.get("CXX", "c++"), "-fPIC", "-fno-strict-aliasing", f"-I{HERE}"]
    done = subprocess.run([*command, *arguments], input=text, stdout=subprocess.PIPE, check=True)
    return done.stdout


def cached(text, suffix, *arguments):
    digest = hashlib.sha256(text + repr(arguments).encode()).hexdigest()[:24]
    path = CACHE / (digest + suffix)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            compiler(*arguments, "-o", Path(folder, "out"), text=text)
            Path(folder, "out").replace(path)
    return path


def object_file(source, language, *flags, before=()):
    """It is preprocessed first, so that an edit to a header rebuilds only what includes it."""
    whole = compiler(*before, "-E", "-P", f"-x{language}", "-", text=source.encode())
    return cached(whole, ".o", *flags, "-c", f"-x{language}", "-")


def library(*objects):
    return str(cached(b"", ".so", "-shared", "-Wl,-Bsymbolic", *objects))


@functools.cache
def own_object(name):
    return object_file((HERE / name).read_text(), "c++", "-std=c++17", "-O2")


@functools.cache
def scheduler():
    """It is loaded globally, for every library of kernels to call."""
    grid = ctypes.CDLL(library(own_object("grid.cpp")), ctypes.RTLD_GLOBAL)
    grid.grid_run.restype = ctypes.c_char_p
    return grid


def kernel_library(*objects):
    scheduler()
    return ctypes.CDLL(library(*objects))
