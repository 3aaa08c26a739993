"""Lets the same command, run on the animation that it wrote, leave that file as it is."""

from dataclasses import fields
from typing import IO

from gpumvq.io.stamp import Stamp
from gpumvq.options.video import VideoOptions
from gpumvq.video.clip import Clip

_NOT_IN_THE_FILE = "threads", "backend", "max_pixels", "channels_first"
# These ask for a further change each time, such as to skip another second.
_CUMULATIVE = "start", "crop", "rotate", "playback_speed", "bounce", "end_pause"


def stamp_of(video: VideoOptions) -> Stamp | None:
    """Returns the stamp of these options, or None if a second run is meant to change the file."""
    changed = {
        option.name: getattr(video, option.name)
        for option in fields(video)
        if getattr(video, option.name) != option.default and option.name not in _NOT_IN_THE_FILE
    }
    if any(name in changed for name in _CUMULATIVE):
        return None
    container = "png" if video.format == "apng" else str(video.format)
    return Stamp(container, repr(sorted(changed.items())).encode(), 100, 0)


def is_done(clip: Clip, stamp: Stamp) -> bool:
    """Returns whether the clip is a file that was written with just these options."""
    file: IO[bytes] | None = getattr(clip, "file", None)
    if file is None or not file.seekable():
        return False
    place = file.tell()
    is_stamped = stamp.is_on(file)
    file.seek(place)
    return is_stamped
