"""`animate`, which the command line and the service call too."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from gpumvq.arguments import clip_function
from gpumvq.errors import OptionError
from gpumvq.frozen import frozen
from gpumvq.io.reading.source import ImageSource
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options import VideoOptions
from gpumvq.video.budget import fit_animation
from gpumvq.video.clip import Clip, Meter
from gpumvq.video.framing import size_for
from gpumvq.video.job import write_animation, write_folder
from gpumvq.video.sources import gif_blocks, open_clip

_FORMATS = {".gif": "gif", ".apng": "apng", ".png": "apng", ".webp": "webp"}
# With only these set, an animation is to show what it showed.
_NOT_OF_THE_PICTURE = "format", "threads", "backend", "max_pixels", "max_size", "effort", "lossy"


@frozen
class Written:
    bytes: int
    size: tuple[int, int]
    video: VideoOptions  # as they ended up, to fit a size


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
    write_clip(source, output, options, replaces=True)


def write_clip(
    source: Any,
    output: Any,
    video: VideoOptions,
    replaces: bool,
    meter_for: Callable[[Clip], contextlib.AbstractContextManager[Meter]] = lambda _: (
        contextlib.nullcontext(Meter())
    ),
) -> Written:
    is_path = isinstance(output, str | os.PathLike)
    video = replace(video, format=video.format or _format_of(output, is_path))
    if is_path and video.format:
        check_writable(Path(output), replaces)
    if not video.format and video.max_size:
        raise OptionError("max_size is the size of a file, so it cannot go with a folder")
    with (
        open_clip(source, video) as clip,
        meter_for(clip) as meter,
        contextlib.ExitStack() as stack,
    ):
        if not video.format:
            size = write_folder(clip, Path(output), replaces, video, meter)
            return Written(size, size_for(clip, video), video)
        file = stack.enter_context(whole_file(output, replaces)) if is_path else output
        # Headers are filled in at the end, and a caller's file gets nothing if the clip is bad.
        is_own = is_path and Path(output).is_file() == Path(output).exists()
        draft = file if is_own else stack.enter_context(tempfile.TemporaryFile())
        video = _write(clip, draft, video, meter)
        size = draft.tell()
        if draft is not file:
            draft.seek(0)
            shutil.copyfileobj(draft, file)
        return Written(size, size_for(clip, video), video)


def _format_of(output: Any, is_path: bool) -> Any:
    """None for a folder."""
    name = os.fspath(output) if is_path else str(getattr(output, "name", ""))
    path = Path(name)
    if not is_path or (path.exists() and not path.is_file() and not path.is_dir()):
        return _FORMATS.get(path.suffix.lower(), "gif")
    if path.is_dir() or name.endswith(("/", os.sep)) or not path.suffix:
        return None
    if path.suffix.lower() not in _FORMATS:
        raise OptionError(
            f"{name}: a clip is written as .gif, .apng or .webp, or as a folder of PNGs"
        )
    return _FORMATS[path.suffix.lower()]


def _write(clip: Any, file: IO[bytes], video: VideoOptions, meter: Meter) -> VideoOptions:
    original = _original_size(clip, video)
    has_all_colors = video.colors == VideoOptions.colors
    if video.max_size and not (has_all_colors and original <= int(video.max_size)):
        fitted = fit_animation(clip, video, meter)
        file.write(fitted.data or b"")
        return fitted.video
    is_exact = write_animation(clip, file, video, meter)
    # A GIF is no larger than it came.
    if (is_exact or has_all_colors) and original < file.tell():
        file.seek(0)
        file.writelines(gif_blocks.without_metadata(clip.file))
        file.truncate()
    return video


def _original_size(clip: Any, video: VideoOptions) -> float:
    """That of the source, if it is a GIF that the options but for `colors` would leave as it is."""
    plain = VideoOptions(
        video.colors, **{name: getattr(video, name) for name in _NOT_OF_THE_PICTURE}
    )
    if getattr(clip, "kind", None) != "GIF" or video.format != "gif" or video != plain:
        return float("inf")
    return sum(map(len, gif_blocks.without_metadata(clip.file)))
