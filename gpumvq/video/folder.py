"""Writes a clip to a folder of indexed PNGs."""

import atexit
import functools
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from gpumvq import cancellation
from gpumvq.io.writing import formats
from gpumvq.io.writing.atomic import exists_error, temporary_beside
from gpumvq.options.video import VideoOptions
from gpumvq.result import Result, indexed
from gpumvq.video.clip import Clip, ClipObserver, TimedFrame
from gpumvq.video.framing import size_for
from gpumvq.video.quantizing import quantized
from gpumvq.video.threads import run_ahead

_FRAME_NAME = re.compile(r"frame_[0-9]{6,}\.png")


def write_folder(
    clip: Clip, folder: Path, replaces: bool, video: VideoOptions, observer: ClipObserver
) -> int:
    """Returns the bytes written. Of what the folder holds, only earlier frames are replaced."""
    present = folder.iterdir() if folder.exists() else []
    earlier = [path for path in present if _FRAME_NAME.fullmatch(path.name)]
    if earlier and not replaces:
        raise exists_error(min(earlier))
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = temporary_beside(folder / "frames" if folder.exists() else folder)
    draft.mkdir()
    remove_draft = functools.partial(shutil.rmtree, draft, ignore_errors=True)
    atexit.register(remove_draft)  # The program may end while a daemon thread is writing.
    try:
        with run_ahead(quantized(clip, video, observer), size_for(clip, video)) as frames:
            written = _write_frames(frames, draft, video, observer)
        _move_into_place(draft, folder, earlier)
        return written
    finally:
        remove_draft()
        atexit.unregister(remove_draft)


def _write_frames(
    frames: Iterator[TimedFrame], folder: Path, video: VideoOptions, observer: ClipObserver
) -> int:
    written = count = 0
    for timed in frames:
        data = formats.encode(indexed(Result(timed.frame.painted, video)), "png", video.threads)
        for _ in range(max(1, round((timed.end - timed.start) * (video.fps or 0)))):
            cancellation.check()
            count += 1
            written += (folder / f"frame_{count:06}.png").write_bytes(data)
        observer.advanced(timed.end, written)
    return written


def _move_into_place(draft: Path, folder: Path, earlier: list[Path]) -> None:
    if not folder.exists():
        draft.rename(folder)
        return
    fresh = {path.replace(folder / path.name) for path in list(draft.iterdir())}
    for path in set(earlier) - fresh:
        path.unlink()
