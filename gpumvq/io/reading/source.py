"""Converts whatever a caller passes as an image to a picture. Arrays load no decoder."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias, Union

from gpumvq import cancellation
from gpumvq.backends import arrays
from gpumvq.errors import WrongTypeError
from gpumvq.io.picture import Picture
from gpumvq.options import Options

if TYPE_CHECKING:
    from PIL.Image import Image


class Shaped(Protocol):
    """Is an array of NumPy, CuPy, PyTorch or the like."""

    @property
    def shape(self) -> tuple[int, ...]: ...


ImageSource: TypeAlias = Union[str, os.PathLike[str], bytes, bytearray, IO[bytes], "Image", Shaped]


def is_pillow_image(image: Any) -> bool:
    # Another thread may be half way through importing it.
    kind = getattr(sys.modules.get("PIL.Image"), "Image", None)
    return kind is not None and isinstance(image, kind)


def is_file(image: object) -> bool:
    """Returns whether it is a path, a file's bytes, or a binary file."""
    if isinstance(image, memoryview):
        return image.ndim == 1
    return isinstance(image, str | os.PathLike | bytes | bytearray) or hasattr(image, "read")


def is_array(image: object) -> bool:
    return not (isinstance(image, Picture) or is_pillow_image(image) or is_file(image))


def open_picture(
    image: Any,
    max_pixels: int,
    to_srgb: bool = False,
    channels_first: bool = False,
    framing: Options | None = None,
) -> Picture:
    cancellation.check()
    if isinstance(image, Picture):
        picture = image
    elif is_pillow_image(image):
        from gpumvq.io.reading.pillow import from_pillow

        picture = from_pillow(image, max_pixels)
    elif is_file(image):
        from gpumvq.io.reading.decoders import read_picture

        picture = read_picture(image, max_pixels, framing)
    else:
        pixels = arrays.checked(image, channels_first)
        return Picture(pixels, is_grey=pixels.shape[2] == 1)
    if to_srgb and not picture.metadata.is_srgb:
        from gpumvq.io.profiles import picture_in_srgb

        return picture_in_srgb(picture)
    return picture


def each_image(method: str, images: Any, channels_first: bool = False) -> Iterator[Any]:
    axis = 0 if channels_first else 2
    one_array = getattr(images, "ndim", 0) == 3 and images.shape[axis] in (3, 4)
    if (
        one_array
        or isinstance(images, str | bytes | os.PathLike)
        or not isinstance(images, Iterable)
    ):
        raise WrongTypeError(f"{method} takes an iterable of images; put a single one in a list")
    return iter(images)
