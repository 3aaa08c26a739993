"""Presents a row of images as a clip: files, arrays, or frames that a caller pushes in."""

import warnings
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.arrays import BackendArray, Pending, size_of
from gpumvq.color import with_alpha
from gpumvq.errors import InputError, advising
from gpumvq.geometry import Size
from gpumvq.io.reading.source import ImageSource, is_array, open_picture
from gpumvq.options.video import VideoOptions
from gpumvq.video.clip import TimedFrame
from gpumvq.video.spool import FrameStore

USUAL_RATE = 25
FOR_A_STACK = "pass a stack of frames to gpumvq.animate as it is, and not within a list"


class TimedImage(NamedTuple):
    """Holds an image with the seconds for which it is shown."""

    image: "ImageSource | Pending"  # the second holds what `frame_pixels` gave
    seconds: float


def frame_pixels(image: ImageSource, video: VideoOptions) -> BackendArray:
    """Returns sRGB with the channels last: bytes on the host, or a device's array of any type."""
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

    def __init__(self, timed_images: Iterable[TimedImage], video: VideoOptions) -> None:
        """Takes images that can be gone through more than once."""
        self._timed_images = timed_images
        self._video = video
        first = next(iter(timed_images), None)
        if first is None:
            raise InputError("there are no images to make frames of")
        self.rate = video.fps or 1 / first.seconds
        self.duration = len(timed_images) / self.rate if isinstance(timed_images, Sized) else None
        pixels = self._pixels(first)
        self.size = size_of(pixels)
        self._has_alpha = pixels.shape[2] == 4

    def frames(self, start: float) -> Iterator[TimedFrame]:
        time = 0.0
        for number, timed_image in enumerate(self._timed_images, 1):
            yield TimedFrame(time, time + timed_image.seconds, (number, timed_image))
            time += timed_image.seconds

    def render(self, frame: tuple[int, TimedImage], size: Size) -> BackendArray:
        number, timed_image = frame
        pixels = self._pixels(timed_image)
        if not self._video.canvas_size:
            name = (
                timed_image.image.name if isinstance(timed_image.image, Path) else f"frame {number}"
            )
            check_same_size(name, size_of(pixels), self.size)
        lacks_alpha = self._has_alpha and pixels.shape[2] < 4
        return with_alpha(arrays.host_bytes(pixels)) if lacks_alpha else pixels

    def _pixels(self, timed_image: TimedImage) -> BackendArray:
        if isinstance(timed_image.image, Pending):
            return timed_image.image.ready()
        with advising(FOR_A_STACK):
            return frame_pixels(timed_image.image, self._video)


def check_same_size(name: str, size: Size, first: Size) -> None:
    if size != first:
        raise InputError(
            f"{name} has the size {size[0]}×{size[1]}, but the first frame has "
            f"{first[0]}×{first[1]}; to fit them all within one size, set canvas"
        )


class Replayed:
    """Stores images that come only once, so that they can be gone through again."""

    def __init__(self, timed_images: Iterator[TimedImage], store: FrameStore | None) -> None:
        """Keeps only the first image if there is no store, which is enough to learn the size."""
        self._timed_images = timed_images
        self._store = store
        self._first: list[TimedImage] = []

    def __iter__(self) -> Iterator[TimedImage]:
        yield from self._first
        if self._store is not None:
            for pixels, seconds in map(self._store.load, range(len(self._store))):
                yield TimedImage(Pending(pixels), seconds)
        for timed_image in self._timed_images:
            if not self._first:
                self._first.append(timed_image)
            elif self._store is not None and isinstance(timed_image.image, Pending):
                self._store.add(arrays.host_bytes(timed_image.image.ready()), timed_image.seconds)
            yield timed_image
