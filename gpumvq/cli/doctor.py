"""gpumvq doctor"""

import argparse
import importlib.util
import platform

import numpy as np
import PIL

import gpumvq
from gpumvq import backends
from gpumvq.machine import cores

_VECTORS = "", " (AVX2)", " (AVX-512)"
_EXTRAS = {"video": "av", "service": "fastapi", "dask": "distributed", "heic": "pi_heif"}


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
    for extra, module in _EXTRAS.items():
        advice = f'not installed: run pip install ".[{extra}]" in gpumvq\'s folder'
        print(f"  {extra:8}{'installed' if importlib.util.find_spec(module) else advice}")
    return 0


def _vectors() -> str:
    from gpumvq import _native

    return _VECTORS[_native.vector_level()]
