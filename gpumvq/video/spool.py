"""Temporary files for what must be read twice, or backwards, in memory that does not grow."""

import io
from typing import IO, Any

import numpy as np

from gpumvq.color import Array

_STEP_BYTES = 1 << 20


class FrameStore:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: list[tuple[int, tuple[int, ...]]] = []

    def __len__(self) -> int:
        return len(self._places)

    def add(self, pixels: Array) -> None:
        self._places.append((self._file.seek(0, io.SEEK_END), pixels.shape))
        self._file.write(np.ascontiguousarray(pixels).data)

    def load(self, number: int) -> Array:
        start, shape = self._places[number]
        self._file.seek(start)
        return np.frombuffer(self._file.read(int(np.prod(shape))), np.uint8).reshape(shape)


class Rewindable(io.RawIOBase):
    """A pipe that can seek: what has been read of it is kept in `file`, until `let_go`."""

    def __init__(self, pipe: IO[bytes], file: IO[bytes]) -> None:
        self._pipe, self._file, self._kept, self._at, self._keeps = pipe, file, 0, 0, True

    def let_go(self) -> None:
        """From here on it is read through just once more."""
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
        self._file.seek(self._kept)
        self._kept += (size := self._file.write(self._pipe.read(_STEP_BYTES)))
        return size
