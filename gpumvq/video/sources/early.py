"""Decoding a video on a thread while the command line imports NumPy. Nothing here may load that."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpumvq.io.reading.early import EarlyPath
from gpumvq.io.reading.files import head_of, sniff
from gpumvq.video.sources.containers import demuxer_for

if TYPE_CHECKING:
    from gpumvq.video.sources.decoding import Decoding

_MOST_PIXELS = 48_000_000  # about 70 MB of frames


class DecodingClip(EarlyPath["Decoding"]):
    """The path of a video, whose first frames are decoded until they are wanted."""

    def _decode(self, max_pixels: int) -> "Decoding | None":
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
