"""A command may be started with its standard streams closed, as by `>&-` in a shell."""

import errno
import io
import os
import sys


class _ClosedStream(io.RawIOBase):
    """Fails with the stream's name, so that lost input or output is reported like any error."""

    def __init__(self, name: str) -> None:
        self._error = OSError(errno.EBADF, f"standard {name} is closed")

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, _: object) -> int:
        raise self._error

    def write(self, _: object) -> int:
        raise self._error


def replace_closed_streams() -> None:
    """Gives a stand-in to each standard stream that Python has found closed and set to None."""
    if None not in (sys.stdin, sys.stdout, sys.stderr):
        return
    # A file that the command opens must not get the number of a standard stream.
    null = os.open(os.devnull, os.O_RDWR)
    while null <= 2:
        null = os.dup(null)
    sys.stdin = sys.stdin or io.TextIOWrapper(_ClosedStream("input"))
    sys.stdout = sys.stdout or io.TextIOWrapper(_ClosedStream("output"), write_through=True)
    sys.stderr = sys.stderr or os.fdopen(null, "w", errors="replace")
