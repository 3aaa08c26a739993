"""Allocates the large buffers that files are read and decoded into."""

import contextlib
import mmap
import sys


def large_buffer(size: int) -> mmap.mmap:
    """Returns memory in huge pages if there are any, since small ones are slow to fault in."""
    try:
        if sys.platform != "linux":
            return mmap.mmap(-1, size)
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
