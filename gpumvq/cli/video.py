"""gpumvq video"""

import argparse
import os
from pathlib import Path

from gpumvq.cli.parser import options_from
from gpumvq.cli.terminal import progress_bar, say
from gpumvq.errors import InputError, OptionError
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options import VideoOptions
from gpumvq.options.rules import in_units
from gpumvq.video.budget import fit_gif
from gpumvq.video.job import length_of, open_clip, size_for, write_folder, write_gif


def run(arguments: argparse.Namespace) -> int:
    source, output = Path(arguments.input), Path(arguments.output)
    video = options_from(VideoOptions, arguments)
    limit = int(video.max_size or 0)
    to_folder = output.is_dir() or arguments.output.endswith(("/", os.sep)) or not output.suffix
    if "://" in arguments.input:
        raise InputError(f"{arguments.input}: only local files are read, not network addresses")
    if not to_folder and output.suffix.lower() != ".gif":
        raise OptionError(f"{output}: a clip is written as a .gif file or a folder of PNGs")
    if to_folder and limit:
        raise OptionError("max_size is the size of a GIF, so it cannot go with a folder")
    if output.resolve() == source.resolve() and (to_folder or not arguments.force):
        raise OptionError(f"{output} is the input itself")
    if not to_folder:
        check_writable(output, arguments.force)

    with open_clip(source, video) as clip, progress_bar(length_of(clip, video), "s") as move_bar:

        def progress(time: float, _: int) -> None:
            move_bar(time)

        if to_folder:
            size = write_folder(clip, output, arguments.force, video, progress)
        else:
            with whole_file(output, arguments.force) as file:
                if limit:
                    fitted = fit_gif(clip, limit, video, progress)
                    size, video = file.write(fitted.data), fitted.video
                else:
                    size = write_gif(clip, file, video, progress)
        width, height = size_for(clip, video)
    say(f"{output}: {width}×{height}, {in_units(size)}")
    if limit:
        rate = f" --fps {video.fps:g}" if video.fps else ""
        settings = f"--width {width}{rate} --colors {video.colors} --tolerance {video.tolerance}"
        say(f"it fits {arguments.max_size} with {settings}")
    return 0
