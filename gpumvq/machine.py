"""Finds what this machine offers: its cores, and the compiled extension."""

import contextlib
import functools
import importlib
import os
from collections.abc import Iterator
from pathlib import Path

import gpumvq

_GROUPS, _OWN_GROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cores() -> int:
    """Returns the cores that this process may use, within its container's quota."""
    count = len(_allowed_cores()) or os.cpu_count() or 1
    return min(count, _quota() or count)


def _allowed_cores() -> set[int]:
    """Returns the numbers of the calling thread's cores, or none if the system does not tell."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


class CorePinning:
    """Gives each of some workers a core of its own, if they are to take all the cores anyway.

    Linux often wakes a thread on the core of the one that woke it, while another core is idle.
    Workers that often hand over the GIL would lose an eighth of their time to that.
    """

    def __init__(self, workers: int) -> None:
        self._allowed = _allowed_cores()
        self._free = list(self._allowed) if len(self._allowed) == workers else []

    @contextlib.contextmanager
    def pinned(self) -> Iterator[None]:
        """Keeps the calling thread on one core, with the threads that it starts meanwhile."""
        if not self._free:
            yield
            return
        core = self._free.pop()
        try:
            _set_affinity({core})
            yield
        finally:
            _set_affinity(self._allowed)
            self._free.append(core)


def _set_affinity(allowed: set[int]) -> None:
    with contextlib.suppress(OSError):  # A sandbox may refuse it.
        os.sched_setaffinity(0, allowed)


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
