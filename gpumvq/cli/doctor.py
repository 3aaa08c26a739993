"""`gpumvq doctor` tries each back end and each extra, and says how to mend those that fail."""

import argparse
import importlib
import io
import platform
from collections.abc import Callable
from pathlib import Path

import numpy as np
import PIL

import gpumvq
from gpumvq import backends
from gpumvq.errors import BackendError, describe
from gpumvq.machine import cores

_VECTORS = "", " (AVX2)", " (AVX-512)"
_SIDE = 16  # The pictures that the extras are tried on have this width and height.


def run(_: argparse.Namespace) -> int:
    print(
        f"gpumvq {gpumvq.__version__} on {platform.system()} {platform.machine()}, {cores()} cores"
    )
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, Pillow {PIL.__version__}")
    print("\nBack ends")
    faults = {name: backends.why_not(name) for name in ("cuda", "native", "numpy")}
    for name, fault in faults.items():
        detail = _vectors() if name == "native" and not fault else ""
        print(f"  {name:8}" + (f"not available: {fault}" if fault else f"works{detail}"))
    on_gpu = "" if faults["cuda"] else "cuda for large images and device arrays, otherwise "
    print(f"  auto    uses {on_gpu}{backends.cpu().name}")
    skipped = f"is skipped: {faults['native']}"
    print(f"\nThe search for small files {skipped if faults['native'] else 'works'}")
    print("\nExtras")
    attempts = {"video": _try_video, "service": _try_service, "dask": _try_dask, "heic": _try_heic}
    for extra, attempt in attempts.items():
        print(f"  {extra:8}{_outcome(extra, attempt)}")
    return 0


def _outcome(extra: str, attempt: Callable[[], None]) -> str:
    advice = f'run pip install --upgrade ".[{extra}]" in gpumvq\'s folder'
    try:
        attempt()
    except (BackendError, ModuleNotFoundError):
        return f"not installed: {advice.replace('--upgrade ', '')}"
    except Exception as error:  # A package of the wrong version may raise anything.
        return f"installed, but fails ({describe(error)}): {advice}"
    return "works"


def _try_video() -> None:
    header = f"YUV4MPEG2 W{_SIDE} H{_SIDE} F25:1 C444\nFRAME\n".encode()
    gpumvq.animate(header + bytes(3 * _SIDE**2), io.BytesIO())


def _try_service() -> None:
    importlib.import_module("uvicorn")
    importlib.import_module("gpumvq.service").create_app(backend=backends.cpu().name).openapi()


def _try_dask() -> None:
    quantize = importlib.import_module("gpumvq.dask").quantize
    array = importlib.import_module("dask.array").zeros((_SIDE, _SIDE, 3), dtype=np.uint8)
    np.asarray(quantize(array).indices)


def _try_heic() -> None:
    gpumvq.quantize(Path(__file__).with_name("doctor.heic"))


def _vectors() -> str:
    from gpumvq import _native

    return _VECTORS[_native.vector_level()]
