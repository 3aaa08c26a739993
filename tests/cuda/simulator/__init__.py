"""The real CuPy and NVRTC, with no device: the driver is replaced, and kernels run on the CPU.

    hooks, api    CuPy's calls to CUDA come to Python
    machine       memory, streams, and a ledger of copies, waits and instructions
    ptx           NVRTC's output, translated to C
    emulator      or the .cu source itself, with every access watched
    grid.cpp      runs either, a fiber for each thread

It shows that results are right and counts work. It says nothing of speed.
"""

import contextlib
import functools
import importlib.util
import os
import shutil
import subprocess
from unittest import mock

from gpumvq import backends
from gpumvq.backends.cuda import runtime
from tests.cuda.simulator import api, build, hooks
from tests.cuda.simulator.emulator import Emulator
from tests.cuda.simulator.machine import machine

HAS_CUPY = importlib.util.find_spec("cupy") is not None


@functools.cache
def has_gpu():
    """Asked without CuPy, which must not be imported before `install`."""
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") == ""
    if is_hidden or not HAS_CUPY or not shutil.which("nvidia-smi"):
        return False
    return b"GPU 0" in subprocess.run(["nvidia-smi", "-L"], capture_output=True, check=False).stdout


def install(runtime_type=api.Runtime, driver_type=api.Driver):
    """From now on CuPy talks to the simulator, which has no device until one is `plugged_in`."""
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_ACCELERATORS"] = ""
    os.environ["CUPY_CACHE_DIR"] = str(build.CACHE / "cupy")
    from cupy_backends.cuda.api import driver
    from cupy_backends.cuda.api import runtime as cuda_runtime

    hooks.replace(cuda_runtime, runtime_type(cuda_runtime))
    hooks.replace(driver, driver_type(driver))


@contextlib.contextmanager
def plugged_in(*, pool):
    """Gives the ledger. Without CuPy's pools every buffer is seen, and its uses are checked."""
    import cupy

    machine.device_count = 2
    machine.checks_order = not pool
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc if pool else None)
    pinned_pool = cupy.get_default_pinned_memory_pool()
    cupy.cuda.set_pinned_memory_allocator(pinned_pool.malloc if pool else None)
    machine.ledger.reset()
    backends._test_gpu.cache_clear()
    backends._self_check.cache_clear()
    try:
        with (
            mock.patch.multiple(backends, _warned=set(), _asked_pixels=0, _mappers={}, _fault=None),
            # The self-check of backend="cuda" would be most of what a test counts.
            mock.patch.object(backends, "_require_sound_gpu", lambda: None),
            mock.patch.object(cupy.cuda, "_available", None),
        ):
            yield machine.ledger
    finally:
        machine.wait_for_all()
        cupy.get_default_memory_pool().free_all_blocks()
        backends._test_gpu.cache_clear()
        backends._self_check.cache_clear()
        machine.device_count = 0


@contextlib.contextmanager
def emulated():
    """While a device is plugged in, our kernels are run from their source."""
    emulator = Emulator()
    with mock.patch.object(runtime, "_function", emulator.function):
        yield emulator
