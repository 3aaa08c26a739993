"""Finds what this machine offers: its cores, and the compiled extension."""

import functools
import importlib
import os
from pathlib import Path

import gpumvq

_GROUPS, _OWN_GROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cores() -> int:
    """Returns the cores that this process may use, within its container's quota."""
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min(count, _quota() or count)


@functools.cache
def _quota() -> int | None:
    """Returns the least quota of cores in the process's control group and its parents."""
    folders = {_GROUPS, _GROUPS / "cpu"}
    for _, controllers, name in (
        line.split(":", 2) for line in _words(_OWN_GROUP) if line.count(":") > 1
    ):
        if "cpu" in controllers.split(",") or not controllers:
            group = Path(name.lstrip("/"))
            folders |= {
                _GROUPS / ("cpu" if controllers else "") / p for p in (group, *group.parents)
            }
    quotas = []
    for folder in folders:
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(
            folder / "cpu.cfs_period_us"
        )
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(-(-int(words[0]) // int(words[1])))
    return min(quotas, default=None)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, ValueError):
        return []


@functools.cache
def has_extension() -> bool:
    """Returns whether `gpumvq._native` can be imported."""
    try:
        importlib.import_module("gpumvq._native")
    except ImportError:
        return False
    return True


def why_no_extension() -> str:
    notes = [Path(folder, "native_skipped.txt") for folder in gpumvq.__path__]
    reason = next(
        (note.read_text() for note in notes if note.exists()), "its build failed at install time"
    )
    return f"{reason}; install g++ or clang++ and Python's headers, then reinstall gpumvq"
