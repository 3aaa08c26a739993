"""`gpumvq video` turns a clip into an animation."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from gpumvq.cli.parser import options_from
from gpumvq.cli.terminal import progress_bar, say
from gpumvq.errors import OptionError
from gpumvq.io.reading.files import named_in_errors
from gpumvq.options.rules import in_units
from gpumvq.options.video import VideoOptions
from gpumvq.search.plan import LOSSY_NEEDS_NO_EXACT
from gpumvq.video.clip import Clip, ClipObserver
from gpumvq.video.framing import length_of
from gpumvq.video.output import Written, write_clip

_WHY_IT_GREW = (
    "A video usually grows: its codec stores how things move, and an animation stores the pixels "
    "that change. To make it smaller, use --width, --fps or --max-size."
)


def run(arguments: argparse.Namespace) -> int:
    names, output, video = arguments.inputs, arguments.output, options_from(VideoOptions, arguments)
    name = names[0]
    if len(names) > 1 and any(one == "-" or Path(one).is_dir() for one in names):
        raise OptionError("several inputs are frames, so each must be an image file")
    if output == "-" and sys.stdout.isatty():
        raise OptionError("an animation on standard output cannot share it with a terminal")
    is_input = "-" not in (name, output) and Path(output).resolve() == Path(name).resolve()
    if is_input and len(names) == 1 and (Path(name).is_dir() or not arguments.force):
        raise OptionError(f"{output} is the input itself")
    before = Path(name).stat().st_size if Path(name).is_file() else 0
    is_footage = False

    @contextlib.contextmanager
    def observer_for(clip: Clip) -> Iterator[ClipObserver]:
        nonlocal is_footage
        is_footage = clip.is_footage
        with progress_bar(length_of(clip, video), "s") as move_bar:

            class Bar(ClipObserver):
                def advanced(self, seconds: float, written: int) -> None:
                    if not written:  # the stage ahead of the writer, which sees every frame
                        move_bar(seconds)

            yield Bar()

    source = (arguments.early or name) if len(names) == 1 else [*map(Path, names)]
    source = sys.stdin.buffer if name == "-" else source
    file = sys.stdout.buffer if output == "-" else output
    with named_in_errors("standard input" if name == "-" else None):
        written = write_clip(source, file, video, arguments.force, observer_for)
    say(f"{output}: {written.size[0]}×{written.size[1]}, {in_units(written.bytes)}")
    if video.max_size:
        say(f"it fits {in_units(int(video.max_size))} with {_settings(written)}")
    elif video.lossy and video.exact and written.is_kept:
        say(f"gpumvq: note: {LOSSY_NEEDS_NO_EXACT}")
    elif is_footage and 0 < before < written.bytes:
        say(_WHY_IT_GREW)
    return 0


def _settings(written: Written) -> str:
    used = written.video
    values = {"width": written.size[0], "fps": used.fps, "colors": used.colors, "lossy": used.lossy}
    if used.canvas:
        del values["width"]
    flags = [f"--{name} {value:g}" for name, value in values.items() if value is not None]
    return " ".join(flags + ["--no-exact"] * (not used.exact))
