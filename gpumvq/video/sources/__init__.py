"""Whatever a caller passes as a clip."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, cast

from gpumvq.errors import InputError, UnknownFormatError
from gpumvq.io.reading.files import head_of, named_in_errors, opened, sniff
from gpumvq.io.reading.source import each_image, is_pillow_image
from gpumvq.options import VideoOptions
from gpumvq.video.clip import Clip
from gpumvq.video.sources.containers import STREAMS, demuxer_for
from gpumvq.video.spool import FrameStore, Rewindable


@contextlib.contextmanager
def open_clip(source: Any, video: VideoOptions) -> Iterator[Clip]:
    """A path, a binary file, its bytes, or images. Nothing that a file names is opened."""
    if isinstance(source, str) and "://" in source:
        raise InputError(f"{source}: only local files are read, not network addresses")
    rereads = bool(video.shared_palette or video.max_size or video.format == "apng")
    with named_in_errors(source), contextlib.ExitStack() as stack:
        is_path = isinstance(source, str | os.PathLike)
        if is_path and not Path(source).is_dir():
            source = stack.enter_context(Path(source).open("rb"))
        if hasattr(source, "read") and not is_pillow_image(source):
            if not (hasattr(source, "seekable") and source.seekable()):
                source = Rewindable(source, stack.enter_context(tempfile.TemporaryFile()))
        elif not isinstance(source, bytes | bytearray):
            yield _of_images(source, video, rereads, stack)
            return
        yield _of_file(stack.enter_context(opened(source)), video, rereads)


def _of_images(
    source: Any, video: VideoOptions, rereads: bool, stack: contextlib.ExitStack
) -> Clip:
    from PIL import ImageSequence

    from gpumvq.video.sources import stills

    images: Iterable[Any] = source
    if isinstance(source, str | os.PathLike):
        images = stills.images_in(Path(source))
    elif not isinstance(source, Sequence):
        once = (
            ImageSequence.Iterator(source)
            if is_pillow_image(source)
            else each_image("animate", source)
        )
        store = FrameStore(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        images = stills.Replayed(once, store, video.max_pixels, keeps_all=rereads)
    return stills.Sequence(images, video.fps, video.max_pixels)


def _of_file(file: IO[bytes], video: VideoOptions, rereads: bool) -> Clip:
    head = head_of(file)
    if (kind := sniff(head)) in ("GIF", "PNG", "WebP", "AVIF"):
        from gpumvq.video.sources.stills import Animation

        return Animation(file, str(kind), video.max_pixels)
    if kind or not (demuxer := demuxer_for(head)):
        raise UnknownFormatError(
            "the file has no video of a supported format "
            "(MP4, MOV, WebM, MKV, AVI, MPEG-TS, FLV, NUT, y4m, GIF, APNG, WebP)"
        )
    from gpumvq.video.sources.movie import Movie

    movie = Movie(file, demuxer, video.max_pixels)
    if isinstance(file, Rewindable) and demuxer in STREAMS and not rereads:
        cast(Rewindable, file).let_go()
    return movie
