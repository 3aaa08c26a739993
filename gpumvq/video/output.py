"""Writes a clip to its output, for the library, the command line and the service alike."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

from gpumvq.arguments import Output
from gpumvq.errors import OptionError
from gpumvq.io.stamp import MOST_BYTES
from gpumvq.io.writing import formats
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options.video import VideoOptions
from gpumvq.search.plan import check_available
from gpumvq.video.clip import Clip, ClipObserver
from gpumvq.video.framing import size_for
from gpumvq.video.job import write_animation
from gpumvq.video.second_run import is_done, stamp_of
from gpumvq.video.sources import gif_blocks
from gpumvq.video.sources.opening import open_clip
from gpumvq.video.spool import temporary_file

_FORMATS = {".gif": "gif", ".apng": "apng", ".png": "apng", ".webp": "webp"}
# With only these set, an animation is to show what it showed.
_NOT_OF_THE_PICTURE = (
    "format",
    "threads",
    "backend",
    "max_pixels",
    "max_size",
    "effort",
    "lossy",
    "exact",
)


class Written(NamedTuple):
    bytes: int
    size: tuple[int, int]
    video: VideoOptions  # as they ended up, to fit a size
    is_kept: bool  # it fits the palette, and the search left it alone


ObserverFor = Callable[[Clip], contextlib.AbstractContextManager[ClipObserver]]


def _no_observer(_: Clip) -> contextlib.AbstractContextManager[ClipObserver]:
    return contextlib.nullcontext(ClipObserver())


class Destination:
    """Says where a clip goes. An earlier file is replaced only if the block ends well.

    `write` may run on any thread: a caller's file is touched only on entering and leaving.
    """

    def __init__(self, output: Output, video: VideoOptions, replaces: bool) -> None:
        self._path = Path(output) if isinstance(output, str | os.PathLike) else None
        self._output = output
        self._replaces = replaces
        self.video = replace(video, format=video.format or _format_of(output, bool(self._path)))
        _check_options(self.video)
        if self._path and self.video.format:
            check_writable(self._path, replaces)
        if not self.video.format and video.max_size:
            raise OptionError("max_size is the size of a file, so it cannot go with a folder")

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        if not self.video.format:
            yield
            return
        with contextlib.ExitStack() as stack:
            path = self._path
            file = (
                stack.enter_context(whole_file(path, self._replaces))
                if path
                else cast(IO[bytes], self._output)
            )
            # Headers are filled in at the end, and a caller's file gets nothing if the clip is bad.
            is_own = path and path.is_file() == path.exists()
            self._draft = file if is_own else stack.enter_context(temporary_file())
            yield
            if self._draft is not file:
                _copy(self._draft, file)

    def write(self, source: object, observer_for: ObserverFor = _no_observer) -> Written:
        video = self.video
        with open_clip(source, video, self._path) as clip, observer_for(clip) as observer:
            if self._path and not video.format:
                from gpumvq.video.folder import write_folder

                size = write_folder(clip, self._path, self._replaces, video, observer)
                return Written(size, size_for(clip, video), video, is_kept=False)
            video, is_kept = _write(clip, self._draft, video, observer)
            return Written(self._draft.tell(), size_for(clip, video), video, is_kept)


def write_clip(
    source: object,
    output: Output,
    video: VideoOptions,
    replaces: bool,
    observer_for: ObserverFor = _no_observer,
) -> Written:
    destination = Destination(output, video, replaces)
    with destination.opened():
        return destination.write(source, observer_for)


def _copy(source: IO[bytes], target: IO[bytes]) -> None:
    import shutil

    source.seek(0)
    shutil.copyfileobj(source, target)


def _check_options(video: VideoOptions) -> None:
    check_available(video)
    if video.format != "gif":
        return
    formats.check_colors("gif", len(video.given_colors) or video.colors)
    if any(0 < color[3] < 255 for color in video.given_colors + video.kept_colors):
        raise OptionError("GIF cannot hold the palette's partly transparent colours")


def _format_of(output: Any, is_path: bool) -> Any:
    """Returns the format that an output's name asks for, or None for a folder."""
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


def _write(
    clip: Any, file: IO[bytes], video: VideoOptions, observer: ClipObserver
) -> tuple[VideoOptions, bool]:
    """Returns the options as they ended up, and whether it is exact."""
    stamp = stamp_of(video)
    if stamp and is_done(clip, stamp):
        _copy(clip.file, file)
        return video, False
    original = _original_size(clip, video)
    video, is_exact = _write_anew(clip, file, video, observer, original)
    is_as_it_came = file.tell() == original
    if stamp and not (is_exact or is_as_it_came or stamp.is_on(file)):
        stamp.append_to(file)
    file.seek(0, os.SEEK_END)
    return video, is_exact


def _write_anew(
    clip: Any, file: IO[bytes], video: VideoOptions, observer: ClipObserver, original: float
) -> tuple[VideoOptions, bool]:
    has_all_colors = video.colors == VideoOptions.colors
    if video.max_size and not (has_all_colors and original <= int(video.max_size)):
        from gpumvq.video.budget import fit_animation

        fitted = fit_animation(clip, video, observer)
        file.write(fitted.data or b"")
        return fitted.video, fitted.is_exact
    is_exact = write_animation(clip, file, video, observer)
    # A GIF is no larger than it came.
    if (is_exact or has_all_colors) and original < file.tell() + MOST_BYTES * (not is_exact):
        file.seek(0)
        file.writelines(gif_blocks.without_metadata(clip.file))
        file.truncate()
    return video, is_exact


def _original_size(clip: Any, video: VideoOptions) -> float:
    """Returns the source's size, if it is a GIF that only `colors` could change."""
    plain = VideoOptions(
        video.colors, **{name: getattr(video, name) for name in _NOT_OF_THE_PICTURE}
    )
    if getattr(clip, "kind", None) != "GIF" or video.format != "gif" or video != plain:
        return float("inf")
    return sum(map(len, gif_blocks.without_metadata(clip.file)))
