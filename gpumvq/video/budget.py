"""Finding the best settings whose GIF fits a size."""

import contextlib
import io
import math
from dataclasses import dataclass, replace

from gpumvq.errors import OptionError
from gpumvq.options import VideoOptions
from gpumvq.video.clip import Clip
from gpumvq.video.job import Progress, length_of, size_for, write_gif

_STEP_RATIO = 0.83  # about what each step down leaves of the bytes
_LEAST_FPS, _LEAST_WIDTH = 10, 16


@dataclass(frozen=True)
class Fitted:
    data: bytes
    video: VideoOptions


class _Overflow(Exception):
    pass


def fit_gif(clip: Clip, limit: int, video: VideoOptions, progress: Progress) -> Fitted:
    """The first step of a ladder of ever cheaper settings that fits, found in a few tries."""
    ladder = _ladder(clip, video)
    too_large, fits, best, step = -1, len(ladder), None, 0
    while too_large + 1 < fits:
        data, size = _attempt(clip, limit, ladder[step], progress)
        if data is None:
            too_large = step
        else:
            fits, best = step, Fitted(data, ladder[step])
        guess = step + math.ceil(math.log(limit / size) / math.log(_STEP_RATIO))
        step = min(max(guess, too_large + 1), fits - 1)
    if best is None:
        raise OptionError(f"the clip does not fit max_size, {limit} bytes, even at its smallest")
    return best


def _ladder(clip: Clip, video: VideoOptions) -> list[VideoOptions]:
    """Noise goes first, then colours, then pixels and frames in turn."""
    width, fps = size_for(clip, video)[0], min(video.fps or clip.rate, 50)
    fewest_colors = len(video.kept_colors) + 2
    ladder = [(video)]
    while width > _LEAST_WIDTH or len(ladder) < 12:
        step = len(ladder)
        if step <= 2:
            video = replace(video, tolerance=max(video.tolerance, 3 + 3 * step))
        elif step in (3, 11) and video.palette is None:
            most = max(128 if step == 3 else 64, fewest_colors)
            video = replace(video, colors=min(video.colors, most))
        elif step % 3 == 1 and fps > _LEAST_FPS:
            fps = max(_LEAST_FPS, round(fps * 0.8))
            video = replace(video, fps=fps)
        else:
            width = max(min(width, _LEAST_WIDTH), int(width * 0.9))
            video = replace(video, width=width)
        ladder.append(video)
    return ladder


def _attempt(
    clip: Clip, limit: int, video: VideoOptions, progress: Progress
) -> tuple[bytes | None, float]:
    """The GIF if it fits, and its size. One that overflows is given up, and its size projected."""
    file, projected = io.BytesIO(), 0.0

    def watch(time: float, written: int) -> None:
        nonlocal projected
        progress(time, written)
        if written > limit:
            projected = written * max(1, (length_of(clip, video) or 2 * time) / max(time, 0.02))
            raise _Overflow

    with contextlib.suppress(_Overflow):
        size = write_gif(clip, file, video, watch)
        return file.getvalue(), size
    return None, projected
