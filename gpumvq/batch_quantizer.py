"""Quantizes a batch of images of one size in one call."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from gpumvq import backends
from gpumvq.arguments import batch_function
from gpumvq.backends import arrays
from gpumvq.batch_result import BatchResult
from gpumvq.errors import InputError, advising
from gpumvq.io.picture import Picture
from gpumvq.io.reading.source import ImageSource, Shaped, each_image
from gpumvq.opening import opened
from gpumvq.options.batch import BatchOptions
from gpumvq.palette import Palette
from gpumvq.quantizer import fit_palette, map_pixels
from gpumvq.result import Result


@batch_function(BatchOptions)
def quantize_batch(images: Shaped | Iterable[ImageSource], options: BatchOptions) -> BatchResult:
    """Reduces each image to a palette, with the result of `quantize` and in less time.

    images: an array of N×H×W×C or N×C×H×W, or a sequence of images of one size
    """
    fixed = Palette.given(options)
    with advising("quantize_batch takes one array of four axes, or a sequence of images"):
        each, was_planar = _each_of(images, options)
        in_srgb = bool(fixed or options.shared_palette)
        pictures = [opened(image, options, to_srgb=in_srgb) for image in each]
    pixels = [picture.pixels for picture in pictures]
    _check_alike(pixels)
    if options.shared_palette and not fixed:
        fixed = fit_palette(pictures, options.for_opened_pictures())
    mapped = map_pixels(pixels, options, fixed)
    indices = backends.stack([one.indices for one in mapped])
    for image in [images] if hasattr(images, "shape") else each:
        arrays.make_owner_wait(image, indices)
    results = []
    for number, (one, picture) in enumerate(zip(mapped, pictures, strict=True)):
        is_stacked_as_it_is = one.indices.dtype == indices.dtype
        own = replace(one, indices=indices[number]) if is_stacked_as_it_is else one
        results.append(Result(own, options, picture.metadata))
    return BatchResult(results, indices, was_planar)


def _each_of(images: Any, options: BatchOptions) -> tuple[list[Any], bool]:
    """Returns the images one by one, and whether they had their channels first."""
    if not hasattr(images, "shape") or len(images.shape) != 4:
        each = each_image("quantize_batch", images, options.channels_first)
        return list(each), options.channels_first
    is_planar = arrays.is_planar(tuple(images.shape), options.channels_first)
    # A masked array keeps its mask only if it is taken apart itself.
    whole = images if hasattr(images, "mask") else arrays.as_array(images)
    return [Picture(arrays.checked(image, is_planar)) for image in whole], is_planar


def _check_alike(pixels: list[Any]) -> None:
    if not pixels:
        raise InputError("the batch is empty: it has no image")
    first = arrays.size_of(pixels[0])
    for number, one in enumerate(pixels):
        if (size := arrays.size_of(one)) != first:
            raise InputError(
                f"image {number} has the size {size[0]}×{size[1]}, but the first has "
                f"{first[0]}×{first[1]}; to fit them all within one size, set canvas"
            )
        if arrays.device_of(one) != arrays.device_of(pixels[0]):
            raise InputError(f"image {number} is on another device than the first")
