"""A clip and its settings, to quantized frames and on to a GIF or a folder of PNGs."""

import collections
import contextlib
import re
import shutil
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpumvq.backends.arrays import host_bytes
from gpumvq.color import Array
from gpumvq.errors import InputError, OptionError, UnknownFormatError, check_size
from gpumvq.frames.steady import steady_frames
from gpumvq.io.reading.files import head_of, named_in_errors, opened, sniff
from gpumvq.io.writing import formats
from gpumvq.io.writing.atomic import exists_error, temporary_beside
from gpumvq.machine import cores
from gpumvq.options import VideoOptions
from gpumvq.options.colors import color_list
from gpumvq.palette import Palette
from gpumvq.quantizer import fit_palette
from gpumvq.result import Result, indexed
from gpumvq.video import timing
from gpumvq.video.animation import encode_animation
from gpumvq.video.clip import Clip, Timed
from gpumvq.video.containers import demuxer_for
from gpumvq.video.threads import ahead

Progress = Callable[[float, int], None]  # the seconds of clip and the bytes written so far

_FRAME_NAME = re.compile(r"frame_[0-9]{6,}\.png")


def size_for(clip: Clip, video: VideoOptions) -> tuple[int, int]:
    width = video.width or clip.size[0]
    height = max(1, round(clip.size[1] * width / clip.size[0]))
    check_size(width, height, video.max_pixels, "an output frame")
    return width, height


def length_of(clip: Clip, video: VideoOptions) -> float | None:
    rest = None if clip.duration is None else max(0, clip.duration - video.start)
    return min((span for span in (rest, video.duration) if span is not None), default=None)


@contextlib.contextmanager
def open_clip(source: Any, video: VideoOptions) -> Iterator[Clip]:
    """A path or a binary file. Nothing that the file names is opened."""
    with named_in_errors(source):
        if isinstance(source, Path) and source.is_dir():
            from gpumvq.video.stills import Folder

            yield Folder(source, video.fps, video.max_pixels)
            return
        with opened(source) as file:
            head = head_of(file)
            if (kind := sniff(head)) in ("GIF", "PNG", "WebP", "AVIF"):
                from gpumvq.video.stills import Animation

                yield Animation(file, str(kind), video.max_pixels)
            elif not kind and (demuxer := demuxer_for(head)):
                from gpumvq.video.movie import Movie

                yield Movie(file, demuxer, video.max_pixels)
            else:
                raise UnknownFormatError(
                    "the file has no video of a supported format "
                    "(MP4, MOV, WebM, MKV, AVI, GIF, APNG, WebP)"
                )


def write_gif(clip: Clip, file: IO[bytes], video: VideoOptions, progress: Progress) -> int:
    """Returns the bytes written."""
    formats.check_colors("gif", len(video.given_colors) or video.colors)
    if any(0 < color[3] < 255 for color in video.given_colors + video.kept_colors):
        raise OptionError("GIF cannot hold the palette's partly transparent colours")
    written, loop = 0, clip.loop if video.loop is None else video.loop
    with _quantized(clip, video, for_gif=True) as frames:
        for piece, time in encode_animation(frames, loop):
            written += file.write(piece)
            progress(time, written)
    return written


def write_folder(
    clip: Clip,
    folder: Path,
    replaces: bool,
    video: VideoOptions,
    progress: Progress,
) -> int:
    """Returns the bytes written. Of what the folder holds, only earlier frames are replaced."""
    earlier = (
        [p for p in folder.iterdir() if _FRAME_NAME.fullmatch(p.name)] if folder.exists() else []
    )
    if earlier and not replaces:
        raise exists_error(min(earlier))
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = temporary_beside(folder / "frames" if folder.exists() else folder)
    draft.mkdir()
    written = count = 0
    try:
        with _quantized(clip, video, for_gif=False) as frames:
            for timed in frames:
                data = formats.encode(timed.frame, "png", video.threads)
                for _ in range(max(1, round((timed.end - timed.start) * (video.fps or 0)))):
                    count += 1
                    written += (draft / f"frame_{count:06}.png").write_bytes(data)
                progress(timed.end, written)
        if not folder.exists():
            draft.rename(folder)
            return written
        fresh = {path.replace(folder / path.name) for path in list(draft.iterdir())}
        for path in set(earlier) - fresh:
            path.unlink()
        return written
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def _quantized(clip: Clip, video: VideoOptions, for_gif: bool) -> Iterator[Iterator[Timed]]:
    # Decoding and encoding have threads of their own.
    video = replace(video, threads=video.threads or max(1, cores() - 2))
    fixed = Palette.given(video)
    if video.shared_palette:
        with ahead(_rendered(clip, video, for_gif)) as frames:
            fixed = fit_palette((timed.frame for timed in frames), video)

    def quantize() -> Generator[Timed, None, None]:
        spans: collections.deque[tuple[float, float]] = collections.deque()

        def arrays(frames: Iterator[Timed]) -> Iterator[Array]:
            for timed in frames:
                spans.append((timed.start, timed.end))
                yield timed.frame

        with ahead(_rendered(clip, video, for_gif)) as frames:
            for mapped in steady_frames(arrays(frames), video, fixed, video.tolerance):
                yield Timed(*spans.popleft(), indexed(Result(mapped, video)))

    with ahead(quantize()) as results:
        yield results


def _rendered(clip: Clip, video: VideoOptions, for_gif: bool) -> Generator[Timed, None, None]:
    size, count = size_for(clip, video), 0
    matte = None if video.matte is None else color_list("matte", [video.matte])[0][:3]
    frames = timing.trimmed(clip.frames(video.start), video.start, video.duration)
    frames = timing.at_rate(frames, video.fps) if video.fps else frames
    for timed in timing.for_gif(frames) if for_gif else frames:
        pixels = host_bytes(clip.render(timed.frame, size))
        if pixels.shape[2] == 4 and (for_gif or matte):
            pixels = _with_hard_edges(pixels, matte)
        count += 1
        yield replace(timed, frame=pixels)
    if not count:
        raise InputError(f"the clip has no frames from start, {video.start:g} s: it ends before")


def _with_hard_edges(pixels: Array, matte: tuple[int, ...] | None) -> Array:
    """Alpha 0 or 255. A soft edge is blended onto the matte, or else cut at half."""
    soft = np.nonzero(pixels[:, :, 3] - np.uint8(1) < 254)
    if not len(soft[0]):
        return pixels
    pixels, edge = pixels.copy(), pixels[soft].astype(np.int32)
    if matte:
        edge[:, :3] = (edge[:, :3] * edge[:, 3:] + (255 - edge[:, 3:]) * matte + 127) // 255
    edge[:, 3] = 255 * (edge[:, 3] >= (1 if matte else 128))
    pixels[soft] = edge
    return pixels
