"""Opens whatever a caller passes as a clip."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from gpumvq.errors import InputError, UnknownFormatError
from gpumvq.io.reading.files import head_of, named_in_errors, opened, sniff
from gpumvq.io.reading.source import ImageSource
from gpumvq.options.video import VideoOptions
from gpumvq.video.clip import Clip
from gpumvq.video.sources.containers import STREAMS, demuxer_for
from gpumvq.video.sources.early import DecodingClip
from gpumvq.video.sources.images import USUAL_RATE, Images, Replayed, TimedImage, warn_of_duration
from gpumvq.video.spool import FrameStore, Rewindable, temporary_file
from gpumvq.video.timing import check_delays

if TYPE_CHECKING:
    from gpumvq.video.sources.decoding import Decoding


@dataclass(frozen=True, repr=False, eq=False)
class Pushed:
    """Holds frames that come only once."""

    timed_images: Iterator[TimedImage]


@contextlib.contextmanager
def open_clip(source: Any, video: VideoOptions, output: Path | None = None) -> Iterator[Clip]:
    """Opens a path, a binary file, its bytes, or images. Nothing that a file names is opened.

    The `output` is never taken for a frame.
    """
    if isinstance(source, str | DecodingClip) and "://" in str(source):
        raise InputError(f"{source}: only local files are read, not network addresses")
    rereads = bool(video.shared_palette or video.max_size or video.format == "apng")
    is_path = isinstance(source, str | os.PathLike)
    with named_in_errors(source), contextlib.ExitStack() as stack:
        if isinstance(source, Pushed):
            store = stack.enter_context(FrameStore()) if rereads else None
            yield Images(Replayed(source.timed_images, store), video)
        elif isinstance(source, list | tuple):
            yield _of_images(source, video, output)
        elif is_path and Path(source).is_dir():
            from gpumvq.video.sources.order import images_in

            yield _of_images(images_in(Path(source)), video, output)
        else:
            begun = source.take() if isinstance(source, DecodingClip) else None
            source = stack.enter_context(Path(source).open("rb")) if is_path else source
            if hasattr(source, "read") and not (hasattr(source, "seekable") and source.seekable()):
                source = Rewindable(source, stack.enter_context(temporary_file()))
            file = stack.enter_context(opened(source))
            yield stack.enter_context(_of_file(file, video, rereads, begun))


def _of_images(images: Sequence[ImageSource], video: VideoOptions, output: Path | None) -> Clip:
    def is_output(image: ImageSource) -> bool:
        if output is None or not isinstance(image, str | os.PathLike):
            return False
        return Path(image).resolve() == output.resolve()

    timed_images = [
        TimedImage(image, 1 / (video.fps or USUAL_RATE)) for image in images if not is_output(image)
    ]
    check_delays(video.delays, len(timed_images))
    warn_of_duration(video, stacklevel=7)
    return Images(timed_images, video)


@contextlib.contextmanager
def _of_file(
    file: IO[bytes], video: VideoOptions, rereads: bool, begun: "Decoding | None"
) -> Iterator[Clip]:
    head = head_of(file)
    if (kind := sniff(head)) in ("GIF", "PNG", "WebP", "AVIF", "TIFF"):
        from gpumvq.video.sources.stills import Animation

        yield Animation(file, str(kind), video.max_pixels, video.fps or USUAL_RATE)
        return
    if kind or not (demuxer := demuxer_for(head)):
        raise UnknownFormatError(
            "the file has no video of a supported format "
            "(MP4, MOV, WebM, MKV, AVI, MPEG-TS, FLV, NUT, y4m, GIF, APNG, WebP, TIFF)"
        )
    from gpumvq.video.sources.movie import Movie

    with contextlib.closing(Movie(file, demuxer, video, begun)) as movie:
        if isinstance(file, Rewindable) and demuxer in STREAMS and not rereads:
            cast(Rewindable, file).let_go()
        yield movie
