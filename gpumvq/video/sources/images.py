"""A row of images as a clip: files, arrays, or frames that a caller pushes in."""

import warnings
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.arrays import BackendArray, Pending
from gpumvq.errors import InputError, advising
from gpumvq.frozen import frozen
from gpumvq.io.reading.source import ImageSource, is_array, open_picture
from gpumvq.options import VideoOptions
from gpumvq.video.clip import Timed
from gpumvq.video.scaling import Size, size_of, with_alpha
from gpumvq.video.spool import FrameStore

USUAL_RATE = 25
FOR_A_STACK = "pass a stack of frames to gpumvq.animate as it is, and not within a list"


@frozen
class Shot:
    """An image with the seconds for which it is shown."""

    image: "ImageSource | Pending"  # the second holds what `frame_pixels` gave
    seconds: float


def frame_pixels(image: ImageSource, video: VideoOptions) -> BackendArray:
    """In sRGB with the channels last: bytes on the host, or a device's array of any type."""
    if is_array(image):
        array = arrays.as_array(image)
        image = array * np.uint8(255) if array.dtype == np.bool_ else array
    picture = open_picture(image, video.max_pixels, True, video.channels_first)
    return picture.pixels if arrays.on_device(picture.pixels) else arrays.host_bytes(picture.pixels)


def warn_of_duration(video: VideoOptions, stacklevel: int) -> None:
    if video.duration and not video.fps and video.delay is None:
        warnings.warn(
            f"duration trims the clip to {video.duration:g} s, at {USUAL_RATE} frames a second; "
            "for the seconds that each frame is shown, use delay",
            stacklevel=stacklevel + 1,
        )


class Images:
    loop, is_footage, is_of_images = 0, False, True

    def __init__(self, shots: Iterable[Shot], video: VideoOptions) -> None:
        """`shots` can be gone through more than once."""
        self._shots = shots
        self._video = video
        first = next(iter(shots), None)
        if first is None:
            raise InputError("there are no images to make frames of")
        self.rate = video.fps or 1 / first.seconds
        self.duration = len(shots) / self.rate if isinstance(shots, Sized) else None
        pixels = self._pixels(first)
        self.size = size_of(pixels)
        self._has_alpha = pixels.shape[2] == 4

    def frames(self, start: float) -> Iterator[Timed]:
        time = 0.0
        for number, shot in enumerate(self._shots, 1):
            yield Timed(time, time + shot.seconds, (number, shot))
            time += shot.seconds

    def render(self, frame: tuple[int, Shot], size: Size) -> BackendArray:
        number, shot = frame
        pixels = self._pixels(shot)
        if not self._video.canvas:
            name = shot.image.name if isinstance(shot.image, Path) else f"frame {number}"
            check_same_size(name, size_of(pixels), self.size)
        lacks_alpha = self._has_alpha and pixels.shape[2] < 4
        return with_alpha(arrays.host_bytes(pixels)) if lacks_alpha else pixels

    def _pixels(self, shot: Shot) -> BackendArray:
        if isinstance(shot.image, Pending):
            return shot.image.ready()
        with advising(FOR_A_STACK):
            return frame_pixels(shot.image, self._video)


def check_same_size(name: str, size: Size, first: Size) -> None:
    if size != first:
        raise InputError(
            f"{name} has the size {size[0]}×{size[1]}, but the first frame has "
            f"{first[0]}×{first[1]}; to fit them all within one size, set canvas"
        )


class Replayed:
    """Shots that come only once, so that they can be gone through again."""

    def __init__(self, shots: Iterator[Shot], store: FrameStore | None) -> None:
        """Without a store only the first is kept, which is enough to learn the clip's size."""
        self._shots = shots
        self._store = store
        self._first: list[Shot] = []

    def __iter__(self) -> Iterator[Shot]:
        yield from self._first
        if self._store is not None:
            for pixels, seconds in map(self._store.load, range(len(self._store))):
                yield Shot(Pending(pixels), seconds)
        for shot in self._shots:
            if not self._first:
                self._first.append(shot)
            elif self._store is not None and isinstance(shot.image, Pending):
                self._store.add(arrays.host_bytes(shot.image.ready()), shot.seconds)
            yield shot
