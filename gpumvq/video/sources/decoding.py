"""Makes one pass through a video file's frames, as they are coded.

Nothing here loads NumPy, so the command line can decode while that is imported.
"""

import collections
import contextlib
import errno
import functools
import itertools
import types
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import IO, Any

from gpumvq import cancellation
from gpumvq.errors import InputError, TooLargeError, check_size, missing_extra
from gpumvq.machine import cores

try:
    import av
except ImportError as error:
    raise missing_extra("reading video", "video") from error

DAMAGED = "the clip is damaged or cut short"
_PACKETS_AT_A_SEAM = 3
_MOST_THREADS = 16  # This is FFmpeg's own limit. Its own count would ignore a container's quota.
# Decoding small frames leaves a core to the other stages. Decoding large ones is most of a job, and
# its threads often wait for each other's frames.
_PIXELS_A_THREAD, _SPARE_THREADS = 400_000, 2
_Y4M_FRAME_HEADER_BYTES = 6
_COLOR_TAGS = "colorspace", "color_range", "color_trc", "color_primaries"
IS_BEFORE_PYAV_19 = int(av.__version__.partition(".")[0]) < 19
# Before PyAV 19, a title that is not UTF-8 is an error unless this is passed. Later it is unknown.
_LENIENT_METADATA: dict[str, Any] = {"metadata_errors": "ignore"} if IS_BEFORE_PYAV_19 else {}


class Decoding:
    def __init__(
        self,
        file: IO[bytes],
        demuxer: str,
        max_pixels: int,
        threads: int | None = None,
        is_piped: bool = False,
    ) -> None:
        self._file = file
        self._threads = threads
        self._demuxer = demuxer
        self._max_pixels = max_pixels
        self._ready: collections.deque[av.VideoFrame] = collections.deque()
        file.seek(0)
        # Opening decodes a frame or so. Decoders pad their sizes, hence the slack.
        limit = {"max_pixels": str(min(2**31 - 1, max_pixels * 5 // 4 + 65536))}
        options = {"protocol_whitelist": "none", **limit}
        if demuxer == "mov":  # Its header tells all that decoding a frame twice would.
            options["skip_frame"] = "all"
        source: Any = types.SimpleNamespace(read=functools.partial(_read_unless_cancelled, file))
        # In a pipe, FFmpeg would look for the stream's end, to tell its length.
        if not is_piped:
            vars(source).update(seek=file.seek, tell=file.tell)
        with failing_as(DAMAGED), contextlib.ExitStack() as stack:
            opened = av.open(source, "r", demuxer, options=options, **_LENIENT_METADATA)
            self.container = stack.enter_context(opened)
            self.stream = _video_stream(self.container)
            context = self.stream.codec_context
            if not context.width:
                raise TooLargeError(
                    "the video is damaged, or its frames are too large: the limit is "
                    f"{max_pixels / 1e6:g} megapixels (max_pixels)"
                )
            check_size(context.width, context.height, max_pixels, "a frame")
            context.options = limit
            stack.pop_all()
        self._frames = self._decode()

    def close(self) -> None:
        self._frames.close()
        self.container.close()

    def seek(self, seconds: float) -> None:
        """Seeks a key frame before that time, if the file allows. No frame may have been read."""
        with contextlib.suppress(av.FFmpegError):
            place = Fraction(seconds) / self.stream.time_base
            self.container.seek(int(place), stream=self.stream)

    def read_ahead(self) -> av.VideoFrame | None:
        """Returns one more frame, which is still to come. None at the end."""
        frame = next(self._frames, None)
        if frame is not None:
            self._ready.append(frame)
        return frame

    def first(self) -> av.VideoFrame | None:
        return self._ready[0] if self._ready else self.read_ahead()

    def __iter__(self) -> Iterator[av.VideoFrame]:
        while self._ready:
            yield self._ready.popleft()
        yield from self._frames

    def _decode(self) -> Generator[av.VideoFrame, None, None]:
        stream = self.stream
        # Frames before the first key frame lack what they refer to, and come out grey or torn.
        packets: Iterator[Any] = itertools.dropwhile(
            lambda packet: packet.size and not packet.is_keyframe, self._packets()
        )
        turns: collections.deque[int | None] = collections.deque()
        if self._demuxer == "avi":  # it times only its packets, and frames come out in other order
            packets = _noting_turns(packets, turns)
        with failing_as(DAMAGED):
            decoder = _decoder(stream, self._threads)
            time_base = stream.time_base
            for frame in itertools.chain.from_iterable(map(decoder.decode, packets)):
                check_size(frame.width, frame.height, self._max_pixels, "a frame")
                frame.pts = turns.popleft() if turns else frame.pts
                frame.time_base = time_base
                yield frame

    def _packets(self) -> Iterator[Any]:
        end = 0
        suspects: list[Any] = []
        for packet in self.container.demux(self.stream):
            cancellation.check()
            # Where two transport streams were joined, the demuxer takes the seam for a loss. A key
            # frame follows it then, and nothing needs what came before.
            if packet.is_corrupt or suspects:
                suspects.append(packet)
                if self._demuxer != "mpegts" or len(suspects) > _PACKETS_AT_A_SEAM:
                    raise InputError(DAMAGED)
                if packet.is_keyframe and not packet.is_corrupt:
                    yield from suspects
                    suspects = []
            elif packet.size or packet.dts is None:
                # An empty packet with a time repeats a frame; the one without ends the stream.
                end = max(end, (packet.pos or 0) + packet.size)
                yield packet
        cancellation.check()
        if suspects:
            raise InputError(DAMAGED)
        if self._demuxer == "yuv4mpegpipe" and self._file.tell() > end + _Y4M_FRAME_HEADER_BYTES:
            raise InputError("the clip is cut short: its last frame is truncated")


@contextlib.contextmanager
def failing_as(cause: str) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        cancellation.check()
        # FFmpeg says to try again when it cannot start a thread, for want of memory for its stack.
        if error.errno in (errno.ENOMEM, errno.EAGAIN):
            raise MemoryError from error
        raise InputError(f"{cause} ({error.strerror})") from error


def _read_unless_cancelled(file: IO[bytes], size: int) -> bytes:
    """Ends the file if the work is cancelled, since PyAV prints what its callbacks raise.

    Whoever meets that end checks for the cancellation again.
    """
    try:
        return file.read(size)
    except cancellation.Cancelled:
        return b""


def _video_stream(container: Any) -> Any:
    cover_art = av.stream.Disposition.attached_pic
    streams = [s for s in container.streams.video if not s.disposition & cover_art]
    if not streams:
        raise InputError("the file has no video stream")
    streams.sort(key=lambda stream: not stream.disposition & av.stream.Disposition.default)
    if streams[0].codec_context is None:
        raise InputError("the video is in a codec that PyAV cannot decode")
    return streams[0]


def _decoder(stream: Any, threads: int | None) -> Any:
    decoder = stream.codec_context
    has_alpha = "1" in (stream.metadata.get("alpha_mode"), stream.metadata.get("ALPHA_MODE"))
    if has_alpha and decoder.name in ("vp8", "vp9"):  # FFmpeg's own decoders drop the alpha
        decoder = av.CodecContext.create("libvpx" + "-vp9" * (decoder.name == "vp9"), "r")
        for name in ("options", *_COLOR_TAGS):
            setattr(decoder, name, getattr(stream.codec_context, name))
    decoder.thread_type = "AUTO"
    pixels = stream.codec_context.width * stream.codec_context.height
    decoder.thread_count = threads or _threads_for(pixels)
    return decoder


def _threads_for(pixels: int) -> int:
    wanted = max(1, cores() - 1, pixels // _PIXELS_A_THREAD)
    return min(wanted, cores() + _SPARE_THREADS, _MOST_THREADS)


def _noting_turns(packets: Iterator[Any], turns: collections.deque[int | None]) -> Iterator[Any]:
    for packet in packets:
        turns.append(packet.dts)
        yield packet
