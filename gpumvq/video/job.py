"""Turns a clip into an animation, in stages. Each `run_ahead` gives those before it a thread.

framed      decoded, timed and scaled
quantized   with a palette, and steady
patches     only what changes
packed      searched, and coded by a writer

The calling thread writes the bytes to the file.
"""

import contextlib
from collections.abc import Generator
from typing import IO, NamedTuple

from gpumvq.io.writing import formats
from gpumvq.machine import cores
from gpumvq.options.video import VideoOptions
from gpumvq.search.frames import FrameSearch
from gpumvq.video.clip import Clip, ClipObserver
from gpumvq.video.framing import size_for
from gpumvq.video.patches import Patch, patches
from gpumvq.video.quantizing import plan_of, quantized
from gpumvq.video.threads import run_ahead
from gpumvq.video.writers.apng import ApngWriter
from gpumvq.video.writers.gif import GifWriter
from gpumvq.video.writers.webp import WebpWriter

Writer = GifWriter | ApngWriter | WebpWriter

_WRITERS: dict[str | None, type[Writer]] = {
    "gif": GifWriter,
    "apng": ApngWriter,
    "webp": WebpWriter,
}


class _PackedFrame(NamedTuple):
    pieces: list[bytes]
    end: float
    is_exact: bool


def write_animation(
    clip: Clip, file: IO[bytes], video: VideoOptions, observer: ClipObserver
) -> bool:
    """Writes it in `video.format`, to a file that can seek. Returns whether it is exact."""
    size = size_for(clip, video)
    formats.check_sides(video.format, *size)
    loop = clip.loop if video.loop is None else video.loop
    start = file.tell()
    writer = _WRITERS[video.format](file, size, loop, video.threads or cores())
    is_exact = True
    with run_ahead(_packed(clip, video, observer, writer), size) as frames:
        for frame in frames:
            file.writelines(frame.pieces)
            is_exact &= frame.is_exact
            observer.painted(frame.is_exact)
            observer.advanced(frame.end, file.tell() - start)
    writer.finish()
    return is_exact


def _packed(
    clip: Clip, video: VideoOptions, observer: ClipObserver, writer: Writer
) -> Generator[_PackedFrame, None, None]:
    with run_ahead(_patches(clip, video, observer, writer), size_for(clip, video)) as all_patches:
        for planned in all_patches:
            patch = planned
            if planned.refined:
                patch = writer.prepared(planned.refined(writer.screen.colors))
            yield _PackedFrame(list(writer.packed(patch)), patch.end, patch.is_exact)


def _patches(
    clip: Clip, video: VideoOptions, observer: ClipObserver, writer: Writer
) -> Generator[Patch, None, None]:
    plan = plan_of(clip, video)
    search = FrameSearch(video, plan) if plan.lossy else None
    with contextlib.closing(quantized(clip, video, observer)) as frames:
        for patch in patches(frames, search, has_soft_alpha=video.format != "gif"):
            yield patch if patch.refined else writer.prepared(patch)
