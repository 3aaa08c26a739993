"""Defines `animate` and `AnimationWriter`. All of a caller's code runs on the caller's thread."""

import contextlib
import io
import itertools
import os
import queue
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import IO, TYPE_CHECKING, cast

import numpy as np

from gpumvq import cancellation
from gpumvq.arguments import Output, clip_function, writer_constructor
from gpumvq.backends.arrays import Pending, make_owner_wait, size_of
from gpumvq.errors import OptionError, advising
from gpumvq.geometry import Size
from gpumvq.io.reading.source import ImageSource, each_image, is_file, is_pillow_image
from gpumvq.options.rules import DELAY
from gpumvq.options.video import VideoOptions
from gpumvq.video import timing
from gpumvq.video.output import Destination, Written, write_clip
from gpumvq.video.sources import images
from gpumvq.video.sources.images import TimedImage
from gpumvq.video.sources.opening import Pushed
from gpumvq.video.threads import DEPTH, Background, End, reading_here, until_end

if TYPE_CHECKING:
    from PIL.Image import Image

# Reading these runs none of a caller's code, so any thread may, and as often as need be.
_PLAIN = (str, os.PathLike, bytes, bytearray, memoryview)
_FOR_A_STACK = "add the frames one by one, or pass them all to gpumvq.animate"


@clip_function(VideoOptions)
def animate(
    source: "ImageSource | Iterable[ImageSource]",
    output: str | os.PathLike[str] | IO[bytes],
    options: VideoOptions,
) -> None:
    """Writes an animated GIF, APNG or WebP. A path is replaced whole, or not at all.

    source: a video, animation or folder by its path; a binary file or its bytes; or images
    output: a path or a binary file
    """
    if is_pillow_image(source):
        _animate_pillow_image(cast("Image", source), output, options)
    elif _is_plain(source):
        write_clip(source, output, options, replaces=True)
    elif is_file(source):
        destination = Destination(output, options, replaces=True)
        with destination.opened():
            reading_here(cast(IO[bytes], source), destination.write)
    else:
        frames = each_image("animate", source, options.channels_first)
        _push_all(zip(frames, itertools.repeat(None)), output, options)


class AnimationWriter:
    """Writes an animation as its frames come, in memory that does not grow with them.

    Use it in a `with` block. If that ends with an exception, an earlier output stays as it was.
    """

    @writer_constructor(VideoOptions)
    def __init__(self, output: str | os.PathLike[str] | IO[bytes], options: VideoOptions) -> None:
        """Takes the options of `animate`."""
        self._pipe = _Pipe(output, options)
        # This also runs when the program ends with the writer still open.
        weakref.finalize(self, self._pipe.discard)

    def __enter__(self) -> "AnimationWriter":
        self._pipe.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._pipe.__exit__(kind, error, trace)

    def add(self, frame: ImageSource, delay: float | None = None) -> None:
        """Copies the frame, so that its buffer may be used again. `delay` is its own seconds."""
        with advising(_FOR_A_STACK):
            self._pipe.push(frame, delay)


def _is_plain(source: object) -> bool:
    if isinstance(source, list | tuple):
        return all(isinstance(image, (*_PLAIN, np.ndarray)) for image in source)
    if isinstance(source, _PLAIN):
        return is_file(source)
    is_buffered = type(source) in (io.BufferedReader, io.BufferedRandom)
    return type(cast(io.BufferedReader, source).raw if is_buffered else source) in (
        io.BytesIO,
        io.FileIO,
    )


def _animate_pillow_image(image: "Image", output: Output, options: VideoOptions) -> None:
    from PIL import ImageSequence

    from gpumvq.video.sources.stills import loop_of, milliseconds_shown

    is_animated = getattr(image, "is_animated", False) and image.format != "TIFF"
    keeps_timing = is_animated and not options.fps and options.delay is None
    if is_animated and options.loop is None:
        options = replace(options, loop=loop_of(image.format, image.info.get("loop")))

    def frames() -> Iterator[tuple["Image", float | None]]:
        for frame in ImageSequence.Iterator(image):
            frame.load()  # WebP tells a frame's time only then
            seconds = milliseconds_shown(image.format, frame.info.get("duration") or 0) / 1000
            yield frame, max(seconds, 0.001) if keeps_timing else None

    _push_all(frames(), output, options)


def _push_all(
    frames: Iterator[tuple[ImageSource, float | None]], output: Output, options: VideoOptions
) -> None:
    with _Pipe(output, options) as pipe, advising(images.FOR_A_STACK):
        for frame, delay in frames:
            pipe.push(frame, delay)
            if pipe.is_full:  # the feed may be endless
                break


class _Pipe:
    """Passes frames from the caller's thread, which pushes them, to the stages, which pull."""

    def __init__(self, output: Output, video: VideoOptions) -> None:
        if isinstance(output, str | os.PathLike):
            # The caller may change folder between frames. A Path would lose a closing slash.
            output = os.path.join(Path.cwd(), output)  # noqa: PTH118
        self._video = video
        self._process = os.getpid()
        self._destination = Destination(output, replace(video, delay=None), replaces=True)
        self._delays = video.delays or 1 / (video.fps or images.USUAL_RATE)
        self._timed_images: queue.Queue[TimedImage | End] = queue.Queue(DEPTH)
        self._job: Background[Written] | None = None
        self._first_size: Size | None = None
        self._count = 0
        self._seconds = 0.0

    @property
    def is_full(self) -> bool:
        """Returns whether all that `duration` takes has come."""
        video = self._video
        return bool(video.duration and self._seconds >= video.start + video.duration)

    def __enter__(self) -> "_Pipe":
        if self._job or self._count:
            raise OptionError("an AnimationWriter writes one animation; make a new one")
        self._stack = contextlib.ExitStack()
        self._stack.enter_context(self._destination.opened())
        source = Pushed(until_end(self._timed_images))
        self._job = self._stack.enter_context(Background(lambda: self._destination.write(source)))
        self._stack.push(self._finish)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            self._stack.__exit__(kind, error, trace)
        finally:
            self._job = None

    def discard(self) -> None:
        """Cancels an animation that was never finished, and leaves an earlier output as it was."""
        # A forked child has a copy of the writer, but the work and its files are the parent's.
        if self._job is not None and self._process == os.getpid():
            self.__exit__(SystemExit, SystemExit(), None)

    def push(self, frame: ImageSource, delay: float | None) -> None:
        if self._job is None:
            raise OptionError(
                "frames are added within `with gpumvq.AnimationWriter(...) as writer:`"
            )
        if self.is_full:
            return
        if delay is None and not self._count:
            images.warn_of_duration(self._video, stacklevel=3)
        own = None if delay is None else DELAY.check("delay", delay)
        if isinstance(own, tuple):
            raise OptionError(f"a frame has one delay, in seconds, not {delay!r}")
        pixels = images.frame_pixels(frame, self._video).copy()
        make_owner_wait(frame, pixels)
        self._first_size = self._first_size or size_of(pixels)
        if not self._video.canvas_size:
            images.check_same_size(f"frame {self._count + 1}", size_of(pixels), self._first_size)
        usual = timing.delay_of(self._delays, self._count)
        self._send(TimedImage(Pending(pixels), own or usual))
        self._count += 1
        self._seconds += own or usual

    def _send(self, item: TimedImage | End) -> None:
        """Raises the stages' error, if they have one."""
        assert self._job is not None
        while not self._job.outcome.done():
            with contextlib.suppress(queue.Full):
                self._timed_images.put(item, timeout=cancellation.POLL_SECONDS)
                return
        self._job.outcome.result()

    def _finish(self, kind: type[BaseException] | None, _error: object, _trace: object) -> None:
        if kind is not None or self._job is None:
            return
        if not self.is_full:
            timing.check_delays(self._video.delays, self._count)
        self._send(End())
        self._job.outcome.result()
