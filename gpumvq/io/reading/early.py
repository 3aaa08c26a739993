"""Decoding on a thread while the command line imports NumPy. Nothing here may load that."""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gpumvq.io.reading.files import head_of, sniff
from gpumvq.io.reading.png_stream import Stream, read_stream

if TYPE_CHECKING:
    from gpumvq.io.reading.jpeg import Decoded

# The decoder needs the GIL only for moments, and would wait 5 ms for it each time.
SWITCH_SECONDS = 1e-4


class DecodingPath(os.PathLike[str]):
    """A path whose file, if it is a PNG or a JPEG, is being decoded already."""

    def __init__(self, name: str, max_pixels: int) -> None:
        self._name = name
        self._decoded: Stream | Decoded | None = None
        self._thread = threading.Thread(target=self._decode, args=[max_pixels], daemon=True)
        self._has_begun = threading.Event()
        self._thread.start()
        # Until then it runs Python, and would only share the GIL with the caller.
        self._has_begun.wait()

    def _decode(self, max_pixels: int) -> None:
        usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        # Any fault is met again by the reader, which reports it.
        with contextlib.suppress(Exception):
            if Path(self).is_file():
                with Path(self).open("rb") as file:
                    self._decode_file(file, max_pixels)
        sys.setswitchinterval(usual_interval)
        self._has_begun.set()

    def _decode_file(self, file: IO[bytes], max_pixels: int) -> None:
        kind = sniff(head_of(file))
        if kind == "PNG":
            self._has_begun.set()
            self._decoded = read_stream(file, max_pixels)
        elif kind == "JPEG":
            from gpumvq.io.reading import jpeg

            image = jpeg.open_header(file, max_pixels)
            self._has_begun.set()
            self._decoded = jpeg.decode(image)

    def take(self) -> "Stream | Decoded | None":
        self._thread.join()
        decoded = self._decoded
        self._decoded = None
        return decoded

    def __fspath__(self) -> str:
        return self._name

    __str__ = __fspath__
