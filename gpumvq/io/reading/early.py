"""Decodes on a thread while the command line imports NumPy. Nothing here may load that."""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from gpumvq.io.reading.files import head_of, sniff
from gpumvq.io.reading.png_stream import Stream, read_stream

if TYPE_CHECKING:
    from gpumvq.io.reading.jpeg import Decoded
    from gpumvq.options import Options

T = TypeVar("T")

# The decoder needs the GIL only for moments, and would wait 5 ms for it each time.
_SWITCH_SECONDS = 1e-4


class EarlyPath(os.PathLike[str], Generic[T]):
    """Is a path whose file is being decoded already."""

    def __init__(self, name: str, max_pixels: int) -> None:
        self._name = name
        self._decoded: T | None = None
        self._has_begun = threading.Event()
        self._is_wanted = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[max_pixels], daemon=True)
        self._thread.start()
        # Until then it runs Python, and would only share the GIL with the caller.
        self._has_begun.wait()

    def _run(self, max_pixels: int) -> None:
        usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        # Any fault is met again by the reader, which reports it.
        with contextlib.suppress(Exception):
            if Path(self).is_file():
                self._decoded = self._decode(max_pixels)
        sys.setswitchinterval(usual_interval)
        self._has_begun.set()

    def _decode(self, max_pixels: int) -> T | None:
        """Decodes the file, or returns None for one of another kind.

        It sets `_has_begun` once it needs little Python.
        """
        raise NotImplementedError

    def take(self) -> T | None:
        self._is_wanted.set()
        self._thread.join()
        decoded = self._decoded
        self._decoded = None
        return decoded

    def __fspath__(self) -> str:
        return self._name

    __str__ = __fspath__


class DecodingPath(EarlyPath["Stream | Decoded"]):
    """Is the path of a PNG or a JPEG that is being decoded already."""

    def __init__(self, name: str, max_pixels: int, framing: "Options | None" = None) -> None:
        self._framing = framing
        super().__init__(name, max_pixels)

    def _decode(self, max_pixels: int) -> "Stream | Decoded | None":
        with Path(self).open("rb") as file:
            kind = sniff(head_of(file))
            if kind == "PNG":
                return read_stream(file, max_pixels, self._has_begun.set)
            if kind != "JPEG":
                return None
            from gpumvq.io.reading import jpeg

            return jpeg.read(file, max_pixels, self._framing, self._has_begun.set)
