"""Offers `score`, which says how alike two images look."""

from gpumvq import backends
from gpumvq.backends.arrays import host_bytes
from gpumvq.decoding_options import MAX_PIXELS
from gpumvq.errors import InputError
from gpumvq.io.reading.source import ImageSource, open_picture

LEAST_SIDE = 8


def score(source: ImageSource, other: ImageSource) -> float:
    """Returns the SSIMULACRA2 of two images of one size.

    100 means that they are equal, 90 that they look the same, and 70 that a difference shows only
    side by side. With alpha, the worse of a dark and a light page counts.

    source: the original, as anything that `quantize` takes
    other: the image to judge, likewise, or a `Result`
    """
    pictures = [open_picture(image, MAX_PIXELS, to_srgb=True) for image in (source, other)]
    sizes = ["{1}×{0}".format(*picture.pixels.shape) for picture in pictures]
    if sizes[0] != sizes[1]:
        raise InputError(f"a score needs two images of one size, not {sizes[0]} and {sizes[1]}")
    if min(pictures[0].pixels.shape[:2]) < LEAST_SIDE:
        raise InputError(f"a score needs at least {LEAST_SIDE} pixels a side, not {sizes[0]}")
    first, second = (host_bytes(picture.pixels) for picture in pictures)
    return backends.cpu().score(first, second)
