"""Keeps in temporary files what must be read twice or backwards, so that memory stays flat."""

import io
import math
from typing import IO, Any

import numpy as np

from gpumvq import cancellation
from gpumvq.color import Array

_STEP_BYTES = 1 << 20
_TRIAL_STEP, _MOST_PACKED_SHARE = 32, 0.25


def temporary_file() -> IO[bytes]:
    # Most clips need none, and the module takes milliseconds to load.
    import tempfile

    return tempfile.TemporaryFile()


class FrameStore:
    """Stores frames with their seconds. They are packed, so that what came small stays small."""

    def __init__(self) -> None:
        self._file = temporary_file()
        self._places: list[tuple[int, int, tuple[int, ...], float]] = []
        self._last = b""
        self.size = 0

    def __enter__(self) -> "FrameStore":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._places)

    def add(self, pixels: Array, seconds: float) -> None:
        data = _packed(np.ascontiguousarray(pixels))
        if data != self._last:
            self._file.seek(self.size)
            self.size += self._file.write(data)
            self._last = data
        self._places.append((self.size - len(data), len(data), pixels.shape, seconds))

    def load(self, number: int) -> tuple[Array, float]:
        from zlib_ng import zlib_ng

        start, length, shape, seconds = self._places[number]
        self._file.seek(start)
        data = self._file.read(length)
        data = data if length == math.prod(shape) else zlib_ng.decompress(data)
        return np.frombuffer(data, np.uint8).reshape(shape), seconds


def _packed(pixels: Array) -> bytes:
    """Returns the pixels deflated, or as they are if a few rows show that it would not pay."""
    from zlib_ng import zlib_ng

    trial = pixels[::_TRIAL_STEP].tobytes()
    if len(zlib_ng.compress(trial, 1)) > _MOST_PACKED_SHARE * len(trial):
        return pixels.tobytes()
    packed = zlib_ng.compress(pixels.data.cast("B"), 1)
    return packed if len(packed) < pixels.size else pixels.tobytes()


class Rewindable(io.RawIOBase):
    """Makes a pipe seekable, by keeping what has been read in `file` until `let_go`."""

    def __init__(self, pipe: IO[bytes], file: IO[bytes]) -> None:
        self._pipe, self._file, self._kept, self._at, self._keeps = pipe, file, 0, 0, True

    def let_go(self) -> None:
        """Stops keeping what is read, since the pipe will be read through only once more."""
        self._keeps = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self._fetch():
            pass
        self._at = offset + (0, self._at, self._kept)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        while self._keeps and self._kept < self._at + len(buffer) and self._fetch():
            pass
        self._file.seek(self._at)
        data = self._file.read(len(buffer)) or (
            b"" if self._keeps else self._pipe.read(len(buffer))
        )
        buffer[: len(data)], self._at = data, self._at + len(data)
        return len(data)

    def _fetch(self) -> int:
        cancellation.check()
        self._file.seek(self._kept)
        self._kept += (size := self._file.write(self._pipe.read(_STEP_BYTES)))
        return size
