"""A clip and its settings, to quantized frames and on to an animation or a folder of PNGs."""

import collections
import math
import re
import shutil
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import to_host
from gpumvq.color import Array, look_up, unpack
from gpumvq.errors import OptionError
from gpumvq.frames.steady import Steadiness, steady_frames
from gpumvq.io.writing import formats
from gpumvq.io.writing.atomic import exists_error, temporary_beside
from gpumvq.machine import cores
from gpumvq.options import SEARCH_TOLERANCE, TOLERANCE, VideoOptions
from gpumvq.palette import TRANSPARENT, Palette
from gpumvq.quantizer import designer_for
from gpumvq.result import Result, indexed
from gpumvq.search.frames import FrameSearch
from gpumvq.search.plan import Plan, Subject, check_available, plan_for
from gpumvq.video.clip import Clip, Meter, Timed
from gpumvq.video.framing import framed, length_of, size_for
from gpumvq.video.patches import Frame, Patch, patches
from gpumvq.video.threads import ahead
from gpumvq.video.writers.apng import ApngWriter
from gpumvq.video.writers.gif import GifWriter
from gpumvq.video.writers.webp import WebpWriter

_WRITERS: dict[str | None, Any] = {"gif": GifWriter, "apng": ApngWriter, "webp": WebpWriter}
_FRAME_NAME = re.compile(r"frame_[0-9]{6,}\.png")
_OWN_THREADS = 2  # decoding and encoding have one each


def plan_of(clip: Clip, video: VideoOptions) -> Plan:
    colors = len(video.given_colors) or video.colors
    return plan_for(video, Subject(video.format, colors, is_clip=True, is_footage=clip.is_footage))


def write_animation(clip: Clip, file: IO[bytes], video: VideoOptions, meter: Meter) -> bool:
    """Writes it in `video.format`, to a file that can seek. Returns whether it is exact."""
    check_available(video)
    formats.check_sides(video.format, *size_for(clip, video))
    if video.format == "gif":
        formats.check_colors("gif", len(video.given_colors) or video.colors)
        if any(0 < color[3] < 255 for color in video.given_colors + video.kept_colors):
            raise OptionError("GIF cannot hold the palette's partly transparent colours")
    loop, start, is_exact = clip.loop if video.loop is None else video.loop, file.tell(), True
    writer = _WRITERS[video.format](file, size_for(clip, video), loop, video.threads or cores())

    def noted(frames: Iterator[Timed]) -> Iterator[Timed]:
        nonlocal is_exact
        for timed in frames:
            is_exact &= timed.frame.painted.palette.is_exact
            meter.advanced(timed.end, 0)
            yield timed

    def changes() -> Generator[Patch, None, None]:
        is_gif, plan = video.format == "gif", plan_of(clip, video)
        frame_search = FrameSearch(video, plan) if plan.lossy else None
        frames = _quantized(clip, video, meter)
        try:
            yield from patches(noted(frames), frame_search, has_soft_alpha=not is_gif)
        finally:
            frames.close()

    with ahead(changes()) as all_patches:
        for patch in all_patches:
            writer.add(patch)
            meter.advanced(patch.end, file.tell() - start)
    writer.finish()
    return is_exact


def write_folder(
    clip: Clip,
    folder: Path,
    replaces: bool,
    video: VideoOptions,
    meter: Meter,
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
        with ahead(_quantized(clip, video, meter)) as frames:
            for timed in frames:
                data = formats.encode(
                    indexed(Result(timed.frame.painted, video)), "png", video.threads
                )
                for _ in range(max(1, round((timed.end - timed.start) * (video.fps or 0)))):
                    count += 1
                    written += (draft / f"frame_{count:06}.png").write_bytes(data)
                meter.advanced(timed.end, written)
        if not folder.exists():
            draft.rename(folder)
            return written
        fresh = {path.replace(folder / path.name) for path in list(draft.iterdir())}
        for path in set(earlier) - fresh:
            path.unlink()
        return written
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _quantized(clip: Clip, video: VideoOptions, meter: Meter) -> Generator[Timed, None, None]:
    video = replace(video, threads=video.threads or max(1, cores() - _OWN_THREADS))
    each = math.prod(size_for(clip, video))
    backends.expect(video, each * (video.fps or clip.rate) * (length_of(clip, video) or 0), each)
    fixed = _fixed_palette(clip, video, meter)
    plan = plan_of(clip, video)
    may_search = bool(plan.lossy)
    keeps_exact = video.tolerance is None and plan.keeps_exact
    usual = SEARCH_TOLERANCE if may_search else TOLERANCE
    how = Steadiness(usual if video.tolerance is None else video.tolerance, keeps_exact, may_search)
    # The search dithers, and starts best from each pixel's nearest entry.
    first = replace(video, dither="none") if may_search and not plan.dithers_first else video
    taken: collections.deque[Timed] = collections.deque()

    def arrays(frames: Iterator[Timed]) -> Iterator[Array]:
        for timed in frames:
            taken.append(timed)
            yield timed.frame

    with ahead(framed(clip, video, meter)) as frames:
        for painted in steady_frames(arrays(frames), first, fixed, how):
            timed, palette = taken.popleft(), painted.palette
            painted, pixels = replace(painted, indices=to_host(painted.indices)), timed.frame
            is_searched = plan.searches(palette)
            if (
                is_searched and palette.is_given
            ):  # as in a still, only the first result has the tone
                pixels = look_up(unpack(palette.colors), painted.indices)
            yield replace(timed, frame=Frame(pixels, painted, is_searched))


def _fixed_palette(clip: Clip, video: VideoOptions, meter: Meter) -> Palette | None:
    palette = Palette.given(video)
    if video.shared_palette or (video.format == "apng" and not palette):

        def arrays(frames: Iterator[Timed]) -> Iterator[Array]:
            for timed in frames:
                meter.advanced(timed.end, 0)
                yield timed.frame

        with ahead(framed(clip, replace(video, bounce=False), meter)) as frames:
            designer = designer_for(arrays(frames), video)
        palette = designer.for_all(video.colors)
        is_full = len(palette.colors) == 256 and palette.colors.all()
        if is_full and video.format != "gif" and not palette.is_exact:
            palette = designer.for_all(255)  # room for the entry that keeps a pixel as it is
    if palette and video.format == "apng" and len(palette.colors) < 256 and palette.colors.all():
        # It is written once, before any frame can turn out to need this.
        palette = replace(palette, colors=np.concatenate([palette.colors, TRANSPARENT]))
    return palette
