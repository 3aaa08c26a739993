"""Decodes a video on a thread while the command line imports NumPy. Nothing here may load that."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpumvq.io.reading.early import EarlyPath
from gpumvq.io.reading.files import head_of, sniff
from gpumvq.video.sources.containers import demuxer_for

if TYPE_CHECKING:
    from gpumvq.video.sources.decoding import Decoding

_MOST_FRAMES, _MOST_PIXELS = 80, 32_000_000  # so that a longer clip takes no more memory


class DecodingClip(EarlyPath["Decoding"]):
    """Is the path of a video, whose first frames are decoded until they are wanted."""

    def __init__(self, name: str, max_pixels: int, threads: int | None) -> None:
        self._threads = threads
        super().__init__(name, max_pixels)

    def _decode(self, max_pixels: int) -> "Decoding | None":
        file = Path(self).open("rb")  # noqa: SIM115  # the pass reads it until the program ends
        head = head_of(file)
        demuxer = demuxer_for(head)
        if sniff(head) or not demuxer:
            file.close()
            return None
        from gpumvq.video.sources.decoding import Decoding

        decoding = Decoding(file, demuxer, max_pixels, self._threads)
        self._has_begun.set()
        for count in range(1, _MOST_FRAMES + 1):
            frame = None if self._is_wanted.is_set() else decoding.read_ahead()
            if frame is None or count * frame.width * frame.height >= _MOST_PIXELS:
                break
        return decoding
