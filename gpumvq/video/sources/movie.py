"""Video files, through PyAV."""

import collections
import contextlib
import errno
import itertools
import struct
import types
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any

import numpy as np

from gpumvq import stop
from gpumvq.color import Array
from gpumvq.errors import InputError, TooLargeError, check_size, missing_extra
from gpumvq.io import tone
from gpumvq.io.picture import upright
from gpumvq.video.clip import Timed
from gpumvq.video.scaling import fitted, padded
from gpumvq.video.sources.aperture import margins
from gpumvq.video.sources.containers import STREAMS, missing_bytes
from gpumvq.video.spool import Rewindable

try:
    import av
    import av.filter
    from av.video.reformatter import Interpolation, VideoReformatter

    from gpumvq.video.sources.ffv1 import COLOR_TAGS, decode_in_parallel, decoders_for
except ImportError as error:
    raise missing_extra("reading video", "video") from error

# Without chroma for every pixel, the scaler rounds down, and white comes out as 253.
_SCALING = Interpolation.BICUBIC | Interpolation.FULL_CHR_H_INT
_SLACK = 1e-4  # seconds
_BT709, _UNSPECIFIED, _BT601 = 1, 2, 6
# From the signs of a display matrix's a, b, c and d, to an EXIF orientation.
_ORIENTATIONS: dict[tuple[int, ...], int] = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


class Movie:
    loop, is_of_images = 0, False

    def __init__(self, file: IO[bytes], demuxer: str, max_pixels: int) -> None:
        if missing := missing_bytes(file, demuxer):
            raise InputError(f"the clip is cut short: the file is truncated by {missing} bytes")
        self._file, self._demuxer, self._max_pixels = file, demuxer, max_pixels
        self._reformatter: Any = VideoReformatter()
        with self._opened() as (container, stream):
            rates = [stream.average_rate, stream.guessed_rate][:: -1 if demuxer == "avi" else 1]
            self.rate = float(rates[0] or rates[1] or 25)
            self.duration = _duration(container, stream)
            first = next(self._decode(container, stream, threaded=False), None)
            if first is None:
                raise InputError("the file has no video frames")
            self._origin = first.time or 0.0
            self._orientation = _orientation(first)
            aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
            self._coded = first.width, first.height
            self._margins = left, top, right, bottom = margins(
                file, demuxer, stream.index, *self._coded
            )
            self.is_footage = not (first.format.is_rgb or first.format.has_palette)
        shown = max(1, round((first.width - left - right) * aspect)), first.height - top - bottom
        self.size = (shown[1], shown[0]) if self._orientation > 4 else shown

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        self._file.seek(0)
        # Opening decodes a frame or so. Decoders pad their sizes, hence the slack.
        limit = {"max_pixels": str(min(2**31 - 1, self._max_pixels * 5 // 4 + 65536))}
        options = {"protocol_whitelist": "none", **limit}
        # FFmpeg would look for a stream's end, to tell its length.
        is_piped = self._demuxer in STREAMS and isinstance(self._file, Rewindable)
        file: Any = types.SimpleNamespace(read=self._file.read) if is_piped else self._file
        with (
            _failing_as("the clip is damaged or cut short"),
            av.open(
                file, "r", self._demuxer, options=options, metadata_errors="ignore"
            ) as container,
        ):
            stream = _video_stream(container)
            context = stream.codec_context
            if not context.width:
                raise TooLargeError(
                    "the video is damaged, or its frames are too large: the limit is "
                    f"{self._max_pixels / 1e6:g} megapixels (max_pixels)"
                )
            check_size(context.width, context.height, self._max_pixels, "a frame")
            context.options = limit
            yield container, stream

    def _decode(self, container: Any, stream: Any, threaded: bool) -> Iterator[Any]:
        # Frames before the first key frame lack what they refer to, and come out grey or torn.
        packets: Iterator[Any] = itertools.dropwhile(
            lambda p: p.size and not p.is_keyframe, _packets(container, stream)
        )
        turns: collections.deque[int | None] = collections.deque()
        if self._demuxer == "avi":  # it times only its packets, and frames come out in other order
            packets = _noting_turns(packets, turns)
        if threaded and (workers := decoders_for(stream.codec_context)) > 1:
            frames = decode_in_parallel(packets, stream.codec_context, workers)
        else:
            frames = itertools.chain.from_iterable(map(_decoder(stream, threaded).decode, packets))
        for frame in frames:
            check_size(frame.width, frame.height, self._max_pixels, "a frame")
            frame.pts, frame.time_base = turns.popleft() if turns else frame.pts, stream.time_base
            yield frame

    def frames(self, start: float) -> Iterator[Timed]:
        pending, since, step = None, 0.0, 1 / self.rate
        for frame in _deinterlaced(self._from(start)):
            time = since + step * (pending is not None)
            if frame.pts is not None:
                time = max(since, frame.time - self._origin)
            if pending is not None:
                yield Timed(since, time, pending)
            pending, since = frame, time
        if pending is not None:
            stated = 0 if self._demuxer == "avi" else float(pending.duration * pending.time_base)
            yield Timed(since, since + (stated or step), pending)

    def _from(self, start: float) -> Iterator[Any]:
        """A seek may land on a key frame that is shown after `start`; then it goes further back."""
        seeks = self._demuxer not in ("avi", *STREAMS)  # these have no times to find one's place by
        for early in itertools.chain([0], (2**power for power in itertools.count())):
            with self._opened() as (container, stream):
                if is_sought := seeks and start > early:
                    with contextlib.suppress(av.FFmpegError):
                        place = Fraction(start - early + self._origin) / stream.time_base
                        container.seek(int(place), stream=stream)
                frames = self._decode(container, stream, threaded=True)
                first = next(frames, None)
                if not is_sought or (first and (first.time or 0) - self._origin <= start + _SLACK):
                    yield from itertools.chain([first] if first else [], frames)
                    return

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        has_alpha = (
            any(part.is_alpha for part in frame.format.components) or frame.format.has_palette
        )
        deep = tone.needs_mapping(frame.color_trc, frame.color_primaries)
        layout = (
            ("rgba64le" if has_alpha else "rgb48le") if deep else "rgba" if has_alpha else "rgb24"
        )
        if frame.colorspace == _UNSPECIFIED and not frame.format.is_rgb:
            is_hd = frame.width >= 1280 or frame.height > 576  # as players have it
            frame.colorspace = _BT709 if is_hd else _BT601
        # swscale would blend in the colour that lies hidden under transparent pixels.
        scaled = size[::-1] if self._orientation > 4 else size
        scaled = self._coded if has_alpha or any(self._margins) else scaled
        # A recording may change its size, as when a window is dragged.
        across, down = fitted((frame.width, frame.height), self._coded)
        inner = (
            max(1, scaled[0] * across // self._coded[0]),
            max(1, scaled[1] * down // self._coded[1]),
        )
        with _failing_as("the clip's frames cannot be converted"):
            converted = self._reformatter.reformat(frame, *inner, layout, interpolation=_SCALING)
        pixels = converted.to_ndarray()
        if deep:
            pixels = tone.to_srgb(pixels, frame.color_trc, frame.color_primaries)
        pixels = padded(pixels, scaled, (0, 0, 0, 0 if has_alpha else 255))
        left, top, right, bottom = self._margins
        return upright(
            pixels[top : scaled[1] - bottom, left : scaled[0] - right], self._orientation
        )


@contextlib.contextmanager
def _failing_as(cause: str) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        # FFmpeg says to try again when it cannot start a thread, for want of memory for its stack.
        if error.errno in (errno.ENOMEM, errno.EAGAIN):
            raise MemoryError from error
        raise InputError(f"{cause} ({error.strerror})") from error


def _video_stream(container: Any) -> Any:
    cover_art = av.stream.Disposition.attached_pic
    streams = [s for s in container.streams.video if not s.disposition & cover_art]
    if not streams:
        raise InputError("the file has no video stream")
    streams.sort(key=lambda stream: not stream.disposition & av.stream.Disposition.default)
    if streams[0].codec_context is None:
        raise InputError("the video is in a codec that PyAV cannot decode")
    return streams[0]


def _decoder(stream: Any, threaded: bool) -> Any:
    decoder = stream.codec_context
    has_alpha = "1" in (stream.metadata.get("alpha_mode"), stream.metadata.get("ALPHA_MODE"))
    if has_alpha and decoder.name in ("vp8", "vp9"):  # FFmpeg's own decoders drop the alpha
        decoder = av.CodecContext.create("libvpx" + "-vp9" * (decoder.name == "vp9"), "r")
        for name in ("options", *COLOR_TAGS):
            setattr(decoder, name, getattr(stream.codec_context, name))
    decoder.thread_type = "AUTO" if threaded else "NONE"
    return decoder


def _packets(container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        stop.check()
        if packet.is_corrupt:
            raise InputError("the clip is damaged or cut short")
        # An empty packet with a time repeats a frame; the one without ends the stream.
        if packet.size or packet.dts is None:
            yield packet


def _noting_turns(packets: Iterator[Any], turns: collections.deque[int | None]) -> Iterator[Any]:
    for packet in packets:
        turns.append(packet.dts)
        yield packet


def _deinterlaced(frames: Iterator[Any]) -> Iterator[Any]:
    for frame in frames:
        if frame.interlaced_frame:
            break
        yield frame
    else:
        return
    graph = av.filter.Graph()
    tags = f"colorspace={frame.colorspace}:range={frame.color_range}"
    shape = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}"
    source = graph.add("buffer", f"{shape}:time_base={frame.time_base}:{tags}")
    bwdif = graph.add("bwdif", "mode=send_frame:deint=interlaced")
    graph.link_nodes(source, bwdif, graph.add("buffersink")).configure()
    for taken in itertools.chain([frame], frames, [None]):
        graph.push(taken)
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield graph.pull()


def _duration(container: Any, stream: Any) -> float | None:
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return container.duration / av.time_base if container.duration else None


def _orientation(frame: Any) -> int:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    signs = np.sign((0, b, c, 0) if abs(b) > abs(a) else (a, 0, 0, d)).tolist()
    return _ORIENTATIONS.get(tuple(signs), 1)
