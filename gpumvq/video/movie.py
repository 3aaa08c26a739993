"""MP4, MOV, WebM, MKV and AVI, through PyAV."""

import contextlib
import itertools
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import InputError, TooLargeError, check_size, missing_extra
from gpumvq.io import tone
from gpumvq.io.picture import upright
from gpumvq.video.clip import Timed
from gpumvq.video.containers import missing_bytes

try:
    import av
    from av.video.reformatter import VideoReformatter

    from gpumvq.video.ffv1 import decode_in_parallel, decoders_for
except ImportError as error:
    raise missing_extra("reading video", "video") from error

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
    loop = 0

    def __init__(self, file: IO[bytes], demuxer: str, max_pixels: int) -> None:
        if missing := missing_bytes(file, demuxer):
            raise InputError(f"the clip is cut short: the file is truncated by {missing} bytes")
        self._file, self._demuxer, self._max_pixels = file, demuxer, max_pixels
        self._reformatter: Any = VideoReformatter()
        with self._opened() as (container, stream):
            self.rate = float(stream.average_rate or stream.guessed_rate or 25)
            self.duration = _duration(container, stream)
            first = next(self._decode(container, stream, threaded=False), None)
            if first is None:
                raise InputError("the file has no video frames")
            self._origin = first.time or 0.0
            self._orientation = _orientation(first)
            aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
            shown = max(1, round(first.width * aspect)), first.height
        self.size = (shown[1], shown[0]) if self._orientation > 4 else shown

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        self._file.seek(0)
        # Opening decodes a frame or so. Decoders pad their sizes, hence the slack.
        limit = {"max_pixels": str(min(2**31 - 1, self._max_pixels * 5 // 4 + 65536))}
        options = {"protocol_whitelist": "none", **limit}
        try:
            with av.open(
                self._file, "r", self._demuxer, options=options, metadata_errors="ignore"
            ) as container:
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
        except av.FFmpegError as error:
            raise InputError(f"the clip is damaged or cut short ({error.strerror})") from error

    def _decode(self, container: Any, stream: Any, threaded: bool) -> Iterator[Any]:
        packets = _packets(container, stream)
        if threaded and (workers := decoders_for(stream.codec_context)) > 1:
            frames = decode_in_parallel(packets, stream.codec_context, workers)
        else:
            frames = itertools.chain.from_iterable(map(_decoder(stream, threaded).decode, packets))
        for frame in frames:
            check_size(frame.width, frame.height, self._max_pixels, "a frame")
            frame.time_base = stream.time_base
            yield frame

    def frames(self, start: float) -> Iterator[Timed]:
        with self._opened() as (container, stream):
            if start > 0 and self._demuxer != "avi":  # AVI has no times to find one's place by
                with contextlib.suppress(av.FFmpegError):
                    container.seek(int((start + self._origin) / stream.time_base), stream=stream)
            pending, since, step = None, 0.0, 1 / self.rate
            for frame in self._decode(container, stream, threaded=True):
                time = since + step * (pending is not None)
                # AVI's times are in the order of decoding, so they can step back.
                if frame.pts is not None and not (
                    self._demuxer == "avi" and stream.codec_context.has_b_frames
                ):
                    time = max(since, frame.time - self._origin)
                if pending is not None:
                    yield Timed(since, time, pending)
                pending, since = frame, time
            if pending is not None:
                yield Timed(
                    since, since + (float(pending.duration * stream.time_base) or step), pending
                )

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        width, height = size[::-1] if self._orientation > 4 else size
        has_alpha = (
            any(part.is_alpha for part in frame.format.components) or frame.format.has_palette
        )
        deep = tone.needs_mapping(frame.color_trc, frame.color_primaries)
        layout = (
            ("rgba64le" if has_alpha else "rgb48le") if deep else "rgba" if has_alpha else "rgb24"
        )
        if frame.colorspace == _UNSPECIFIED and not frame.format.is_rgb:
            # As players do, take untagged HD for BT.709.
            frame.colorspace = _BT709 if min(frame.width, frame.height) >= 720 else _BT601
        try:
            # swscale would blend in the colour that lies hidden under transparent pixels.
            scaled = (frame.width, frame.height) if has_alpha else (width, height)
            converted = self._reformatter.reformat(frame, *scaled, layout, interpolation="BICUBIC")
        except av.FFmpegError as error:
            raise InputError(f"the clip's frames cannot be converted ({error.strerror})") from error
        pixels = converted.to_ndarray()
        if deep:
            pixels = tone.to_srgb(pixels, frame.color_trc, frame.color_primaries)
        if scaled != (width, height):
            from gpumvq.video.stills import resized

            pixels = resized(pixels, (width, height))
        return upright(pixels, self._orientation)


def _video_stream(container: Any) -> Any:
    cover_art = av.stream.Disposition.attached_pic
    streams = [s for s in container.streams.video if not s.disposition & cover_art]
    if not streams:
        raise InputError("the file has no video stream")
    if streams[0].codec_context is None:
        raise InputError("the video is in a codec that PyAV cannot decode")
    return streams[0]


def _decoder(stream: Any, threaded: bool) -> Any:
    decoder = stream.codec_context
    has_alpha = "1" in (stream.metadata.get("alpha_mode"), stream.metadata.get("ALPHA_MODE"))
    if has_alpha and decoder.name in ("vp8", "vp9"):  # FFmpeg's own decoders drop the alpha
        decoder = av.CodecContext.create("libvpx" + "-vp9" * (decoder.name == "vp9"), "r")
        decoder.options = stream.codec_context.options
    decoder.thread_type = "AUTO" if threaded else "NONE"
    return decoder


def _packets(container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise InputError("the clip is damaged or cut short")
        # An empty packet with a time repeats a frame; the one without ends the stream.
        if packet.size or packet.dts is None:
            yield packet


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
