"""Reads video files through PyAV."""

import contextlib
import ctypes
import itertools
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gpumvq.color import Array
from gpumvq.errors import InputError, missing_extra
from gpumvq.geometry import scaled as scaled_by
from gpumvq.io import tone
from gpumvq.io.picture import Metadata, Picture, upright
from gpumvq.io.reading.source import open_picture
from gpumvq.machine import cores, has_extension
from gpumvq.options.video import VideoOptions
from gpumvq.video.clip import TimedFrame
from gpumvq.video.sources.aperture import margins
from gpumvq.video.sources.containers import STREAMS, missing_bytes
from gpumvq.video.sources.decoding import DAMAGED, IS_BEFORE_PYAV_19, Decoding, failing_as
from gpumvq.video.spool import Rewindable

try:
    import av
    import av.filter
    from av.video.reformatter import Interpolation, VideoReformatter
except ImportError as error:
    raise missing_extra("reading video", "video") from error

# Without these two, the scaler repeats each chroma sample in blocks and rounds white down to 253.
_FULL_CHR_H_INT, _ACCURATE_RND = 0x2000, 0x40000  # PyAV 17 has no names for them.
_SCALING = int(Interpolation.LANCZOS) | _FULL_CHR_H_INT | _ACCURATE_RND
# The scaler converts none of these matrices, which go by their numbers in ITU-T H.273.
_OTHER_MATRICES = {8: "YCgCo", 10: "BT.2020 constant luminance", 11: "SMPTE 2085", 14: "ICtCp"}
_LONGEST_GAP = 10  # In a transport stream, a jump of more seconds is the start of another part.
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

    def __init__(
        self, file: IO[bytes], demuxer: str, video: VideoOptions, begun: Decoding | None = None
    ) -> None:
        """Opens the file. `begun` is a pass through the same file that is under way."""
        if missing := missing_bytes(file, demuxer):
            raise InputError(f"the clip is cut short: the file is truncated by {missing} bytes")
        self._file, self._demuxer, self._video = file, demuxer, video
        self._reformatter: Any = VideoReformatter()
        # Scaling is a small part of the work, and the other stages need the cores too.
        self._scaling_threads = max(1, (video.threads or cores()) // 2)
        self._begun: Decoding | None = begun or self._new_pass()
        try:
            self._read_header(self._begun)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._begun:
            self._begun.close()
        self._begun = None

    def _new_pass(self) -> Decoding:
        is_piped = self._demuxer in STREAMS and isinstance(self._file, Rewindable)
        return Decoding(
            self._file, self._demuxer, self._video.max_pixels, self._video.threads, is_piped
        )

    def _read_header(self, decoding: Decoding) -> None:
        stream = decoding.stream
        rates = [stream.average_rate, stream.guessed_rate][:: -1 if self._demuxer == "avi" else 1]
        self.rate = float(rates[0] or rates[1] or 25)
        self.duration = _duration(decoding.container, stream)
        first = decoding.first()
        if first is None:
            raise InputError("the file has no video frames")
        self._origin = first.time or 0.0
        side_data = first.side_data
        self._orientation = _orientation(side_data)
        self._profile = _profile(side_data, stream.codec_context.name)
        self._coded = first.width, first.height
        self._margins = margins(self._file, self._demuxer, stream.index, *self._coded)
        self.is_footage = not (first.format.is_rgb or first.format.has_palette)
        left, top, right, bottom = self._margins
        aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
        shown = max(1, round((first.width - left - right) * aspect)), first.height - top - bottom
        self.size = (shown[1], shown[0]) if self._orientation > 4 else shown

    def frames(self, start: float) -> Iterator[TimedFrame]:
        pending, since, step = None, 0.0, 1 / self.rate
        origin = self._origin
        for frame in _deinterlaced(self._from(start)):
            time = since + step * (pending is not None)
            if frame.pts is not None:
                gap = frame.time - origin - since
                # Recordings that were joined each have a clock of their own.
                is_new_part = gap < -2 * step or (self._demuxer == "mpegts" and gap > _LONGEST_GAP)
                if is_new_part and pending is not None:
                    origin = frame.time - time
                time = max(since, frame.time - origin)
            if pending is not None:
                yield TimedFrame(since, time, pending)
            pending, since = frame, time
        if pending is not None:
            stated = 0 if self._demuxer == "avi" else float(pending.duration * pending.time_base)
            yield TimedFrame(since, since + (stated or step), pending)

    def _from(self, start: float) -> Iterator[Any]:
        """Yields the frames from a key frame before `start`. A seek that lands late is redone."""
        seeks = self._demuxer not in ("avi", *STREAMS)  # these have no times to find one's place by
        for early in itertools.chain([0], (2**power for power in itertools.count())):
            is_sought = seeks and start > early
            if is_sought:
                self.close()
            decoding = self._begun or self._new_pass()
            self._begun = None
            with contextlib.closing(decoding):
                if is_sought:
                    decoding.seek(start - early + self._origin)
                first = decoding.first()
                if not is_sought or (first and (first.time or 0) - self._origin <= start + _SLACK):
                    yield from decoding
                    return

    def render(self, frame: Any, size: tuple[int, int]) -> Array:
        has_alpha = (
            any(part.is_alpha for part in frame.format.components) or frame.format.has_palette
        )
        deep = tone.needs_mapping(frame.color_trc, frame.color_primaries)
        if frame.colorspace == _UNSPECIFIED and not frame.format.is_rgb:
            is_hd = frame.width >= 1280 or frame.height > 576  # as players have it
            frame.colorspace = _BT709 if is_hd else _BT601
        # swscale would blend in the colour that lies hidden under transparent pixels.
        scaled = size[::-1] if self._orientation > 4 else size
        scaled = self._coded if has_alpha or any(self._margins) else scaled
        # A recording may change its size, as when a window is dragged.
        scale = min(self._coded[0] / frame.width, self._coded[1] / frame.height)
        across, down = scaled_by((frame.width, frame.height), scale)
        inner = (
            max(1, scaled[0] * across // self._coded[0]),
            max(1, scaled[1] * down // self._coded[1]),
        )
        layout = _layout(has_alpha, deep, is_scaled=inner != (frame.width, frame.height))
        matrix = _OTHER_MATRICES.get(frame.colorspace)
        cause = f"the clip's colours are in {matrix}, which is not supported" if matrix else ""
        with failing_as(cause or "the clip's frames cannot be converted"):
            converted = self._reformatter.reformat(
                frame, *inner, layout, interpolation=_SCALING, threads=self._scaling_threads
            )
        pixels = _as_array(converted)
        if deep:
            pixels = tone.to_srgb(pixels, frame.color_trc, frame.color_primaries)
        elif self._profile:
            profiled = Picture(pixels, Metadata(icc=self._profile))
            pixels = open_picture(profiled, self._video.max_pixels, to_srgb=True).pixels
        pixels = _letterboxed(pixels, scaled)
        left, top, right, bottom = self._margins
        return upright(
            pixels[top : scaled[1] - bottom, left : scaled[0] - right], self._orientation
        )


def _as_array(frame: Any) -> Array:
    """Is `to_ndarray`, which would take a fifth as long as the scaling to join the planes."""
    if frame.format.name != "gbrp" or not has_extension():
        return frame.to_ndarray()
    from gpumvq import _native

    green, blue, red = (np.frombuffer(plane, np.uint8) for plane in frame.planes)
    pixels = np.empty((frame.height, frame.width, 3), np.uint8)
    _native.join_planes(red, green, blue, frame.planes[0].line_size, pixels)
    return pixels


def _letterboxed(pixels: Array, size: tuple[int, int]) -> Array:
    """Returns the pixels in the middle of that size, on black or on nothing."""
    rows, columns = size[1] - pixels.shape[0], size[0] - pixels.shape[1]
    if not (rows or columns):
        return pixels
    return np.pad(pixels, [(spare // 2, spare - spare // 2) for spare in (rows, columns, 0)])


def _layout(has_alpha: bool, is_deep: bool, is_scaled: bool) -> str:
    if is_deep:
        return "rgba64le" if has_alpha else "rgb48le"
    if has_alpha:
        return "rgba"
    # The scaler gives the same pixels more than twice as fast in planes.
    return "gbrp" if is_scaled else "rgb24"


def _deinterlaced(frames: Iterator[Any]) -> Iterator[Any]:
    for frame in frames:
        if frame.interlaced_frame:
            break
        yield frame
    else:
        return
    with failing_as(DAMAGED):
        yield from _through_bwdif(frame, frames)


def _through_bwdif(frame: Any, frames: Iterator[Any]) -> Iterator[Any]:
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


def _profile(side_data: Any, codec: str) -> bytes | None:
    icc = side_data.get("ICC_PROFILE")
    if icc is not None and codec == "png" and IS_BEFORE_PYAV_19:
        # A PNG's profile has a name, which those releases would free twice. So it is never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(side_data))
    return None if icc is None else bytes(icc)


def _orientation(side_data: Any) -> int:
    matrix = side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    signs = np.sign((0, b, c, 0) if abs(b) > abs(a) else (a, 0, 0, d)).tolist()
    return _ORIENTATIONS.get(tuple(signs), 1)
