"""Decoding a video on a thread while the command line imports NumPy. Nothing here may load that."""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from gpumvq.io.reading.early import SWITCH_SECONDS
from gpumvq.io.reading.files import head_of, sniff
from gpumvq.video.sources.containers import demuxer_for

if TYPE_CHECKING:
    from gpumvq.video.sources.decoding import Decoding

_MOST_PIXELS = 48_000_000  # about 70 MB of frames


class DecodingClip(os.PathLike[str]):
    """A path whose first frames, if it is a video, are being decoded already."""

    def __init__(self, name: str, max_pixels: int) -> None:
        self._name = name
        self._decoding: Decoding | None = None
        self._is_wanted = threading.Event()
        self._has_begun = threading.Event()
        self._thread = threading.Thread(target=self._decode, args=[max_pixels], daemon=True)
        self._thread.start()
        self._has_begun.wait()

    def _decode(self, max_pixels: int) -> None:
        usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        # Any fault is met again by the reader, which reports it.
        with contextlib.suppress(Exception):
            if Path(self).is_file():
                self._decoding = self._first_frames(max_pixels)
        sys.setswitchinterval(usual_interval)
        self._has_begun.set()

    def _first_frames(self, max_pixels: int) -> "Decoding | None":
        file = Path(self).open("rb")  # noqa: SIM115  # the pass reads it until the program ends
        head = head_of(file)
        demuxer = demuxer_for(head)
        if sniff(head) or not demuxer:
            file.close()
            return None
        from gpumvq.video.sources.decoding import Decoding

        self._has_begun.set()
        decoding = Decoding(file, demuxer, max_pixels)
        pixels = 0
        while pixels < _MOST_PIXELS and not self._is_wanted.is_set():
            frame = decoding.read_ahead()
            pixels += frame.width * frame.height if frame else _MOST_PIXELS
        return decoding

    def take(self) -> "Decoding | None":
        self._is_wanted.set()
        self._thread.join()
        decoding = self._decoding
        self._decoding = None
        return decoding

    def __fspath__(self) -> str:
        return self._name

    __str__ = __fspath__
