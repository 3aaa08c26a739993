"""What this machine offers: its cores, and the compiled extension."""

import functools
import os
from pathlib import Path
from typing import Any

import gpumvq


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def extension() -> Any:
    """The compiled module, or None."""
    try:
        import gpumvq._native as module
    except ImportError:
        return None
    return module


def why_no_extension() -> str:
    notes = [Path(folder, "native_skipped.txt") for folder in gpumvq.__path__]
    reason = next((note.read_text() for note in notes if note.exists()), "it was not built")
    return f"{reason}; install g++ or clang++ and Python's headers, then reinstall gpumvq"
