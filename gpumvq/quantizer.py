"""Quantizes an image: it reads it, counts its colours, designs a palette and maps the pixels."""

import functools
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from gpumvq import backends
from gpumvq.arguments import constructor, image_function
from gpumvq.backends.arrays import BackendArray, make_owner_wait
from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NDArray
from gpumvq.errors import InputError, OptionError, advising
from gpumvq.io.picture import Picture
from gpumvq.io.reading.source import ImageSource, each_image, is_pillow_image
from gpumvq.opening import opened
from gpumvq.options import TOLERANCE, Options
from gpumvq.options.rules import whole
from gpumvq.palette import Palette
from gpumvq.palette.design import Designer
from gpumvq.palette.histogram import ColorCounts
from gpumvq.palette.mapped import Mapped
from gpumvq.palette.survey import Survey, surveyed
from gpumvq.result import Result


@image_function(Options)
def quantize(image: ImageSource, options: Options) -> Result:
    """Reduces an image to a palette.

    image: a path, a binary file or its bytes, a Pillow image, or a NumPy, CuPy or DLPack array
    """
    with advising(for_several("gpumvq.quantize")):
        return quantize_image(image, options, Palette.given(options))


class Quantizer:
    """Holds options for many images. Any number of threads may share one."""

    @constructor(Options)
    def __init__(self, options: Options) -> None:
        """Takes the options of `quantize`."""
        self._options: Options = options
        self._fixed: Palette | None = Palette.given(options)

    @property
    def palette(self) -> NDArray[np.uint8] | None:
        """Returns the given or fitted palette, K×3 or K×4; None if each image gets its own."""
        return self._fixed.entries() if self._fixed else None

    def __repr__(self) -> str:
        values = {
            option.name: (getattr(self._options, option.name), option.default)
            for option in fields(Options)
        }
        words = [
            f"{name}={reprlib.repr(value)}"
            for name, (value, usual) in values.items()
            if value != usual or name == "colors"
        ]
        is_fitted = self._fixed and not self._fixed.is_given
        return f"Quantizer({', '.join(words)})" + (" with a fitted palette" if is_fitted else "")

    def quantize(self, image: ImageSource) -> Result:
        with advising(for_several("quantizer.quantize")):
            return quantize_image(image, self._options, self._fixed)

    def fit(self, images: Iterable[ImageSource]) -> "Quantizer":
        """Makes one palette for all the images, reading each once, and uses it from now on."""
        self._fixed = fit_palette(
            each_image("fit", images, self._options.channels_first), self._options
        )
        return self

    def frames(
        self, frames: Iterable[ImageSource], *, tolerance: int = TOLERANCE
    ) -> Iterator[Result]:
        """Returns a result for each frame, lazily, steady from one to the next.

        A pixel that has moved by at most `tolerance` levels since it was painted keeps its colour.
        """
        from gpumvq.frames.steady import Steadiness, steady_frames

        tolerance, options = whole("tolerance", tolerance, 0, 255), self._options
        each = each_image("frames", frames, options.channels_first)
        pictures = (opened(frame, options) for frame in each)
        steady = steady_frames(
            (p.pixels for p in pictures), options, self._fixed, Steadiness(tolerance)
        )
        return (Result(mapped, options) for mapped in steady)


def for_several(call: str) -> str:
    return (
        "for several images, use gpumvq.quantize_batch(images), "
        f"[{call}(image) for image in images], "
        "or gpumvq.Quantizer().fit(images) for one palette"
    )


def quantize_image(image: Any, options: Options, fixed: Palette | None) -> Result:
    picture = picture_for(image, options, fixed)
    (mapped,) = map_pixels([picture.pixels], options, fixed)
    make_owner_wait(image, mapped.indices)
    return Result(mapped, options, picture.metadata)


def picture_for(image: Any, options: Options, fixed: Palette | None) -> Picture:
    if is_pillow_image(image) and getattr(image, "is_animated", False) and image.tell() == 0:
        message = "only the first frame of this animation is quantized; see gpumvq.animate"
        warnings.warn(message, stacklevel=5)
    shape: Any = getattr(image, "shape", ())
    if len(shape) == 2 and shape[1] in (3, 4) and shape[0] > shape[1]:
        message = f"an array of shape {tuple(shape)} is taken as a grey image; "
        message += "for a list of colours, pass pixels[None]"
        warnings.warn(message, stacklevel=5)
    # A palette that outlives one image is in sRGB, whatever that image's profile.
    return opened(image, options, to_srgb=fixed is not None, keeps_stamp=fixed is not None)


def map_pixels(batch: list[BackendArray], options: Options, fixed: Palette | None) -> list[Mapped]:
    """Gives each of some images of one size its palette and its indices."""

    def on(backend: Backend, array: BackendArray) -> Mapped:
        tile, survey = surveyed(backend, backend.load(array), fixed)
        palette, sample = find_palette(backend, survey, options, fixed)
        indices = backend.deliver(assign(backend, tile, palette, options), array)
        return Mapped(indices, palette, sample, array.shape[2], backend.name)

    return backends.run_each(options, batch, on)


def find_palette(
    backend: Backend, survey: Survey, options: Options, fixed: Palette | None
) -> tuple[Palette, Cells]:
    """Returns the palette for the surveyed image, and a sample of that image."""
    if fixed:
        return fixed.with_transparent(survey.count, survey.shape[2]), survey.sample
    counts = survey.colors(options)
    return Designer(backend, counts, options).for_quality(options.colors), counts.sample


def assign(
    backend: Backend, tile: Tile, palette: Palette, options: Options, carry: Any = None
) -> BackendArray:
    target = palette.target(options)
    if palette.leaves is not None and target.dither == "none":
        return backend.assign_leaves(tile, palette.leaves)
    return backends.mapper(backend, target, palette.is_shared).map(tile, carry)


def fit_palette(images: Iterable[Any], options: Options) -> Palette:
    """Returns one palette, in sRGB, for these images and those that come later."""
    palette = designer_for(images, options).for_quality(options.colors)
    # Later images may have other colours, which are dithered like any.
    return Palette(
        palette.colors, palette.colors if palette.is_exact else palette.pinned, is_shared=True
    )


def designer_for(images: Iterable[Any], options: Options) -> Designer:
    """Counts the colours of all the images together, in sRGB. Each is read once."""
    if options.palette is not None:
        raise OptionError("one palette cannot be both given and computed for all the images")
    total: ColorCounts | None = None
    for image in images:
        array = opened(image, options).pixels
        counts = backends.run(options, array, functools.partial(_count, array, options))
        total = counts if total is None else total.merged(counts)
    if total is None:
        raise InputError("a palette needs at least one image, and there is none to read")
    return Designer(backends.cpu(options.threads), total, options)


def _count(array: Any, options: Options, backend: Backend) -> ColorCounts:
    _, survey = surveyed(backend, backend.load(array))
    return survey.colors(options).on_host()
