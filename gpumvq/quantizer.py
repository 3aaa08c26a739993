"""The pipeline: read, survey, design a palette, map the pixels."""

import functools
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumvq import backends, stages
from gpumvq.backends.protocol import Backend
from gpumvq.color import OPAQUE, unpack
from gpumvq.errors import InputError, OptionError, WrongTypeError
from gpumvq.io.palettes import resolve_palette
from gpumvq.io.source import is_pillow_image, open_picture
from gpumvq.options import MAX_PIXELS, TOLERANCE, Options, whole
from gpumvq.palette import Palette
from gpumvq.result import Result
from gpumvq.steady import steady_frames
from gpumvq.survey import Survey, take_survey


class Quantizer:
    """Options to use again and again. Any number of threads may share one."""

    def __init__(
        self,
        colors: int = 256,
        *,
        method: str = "refined",
        space: str = "oklab",
        dither: str = "diffusion",
        dither_strength: float | None = None,
        bins: int | None = None,
        palette: Any = None,
        keep: Any = None,
        quality: float | None = None,
        backend: str = "auto",
        threads: int | None = None,
        max_pixels: int = MAX_PIXELS,
    ) -> None:
        """See `quantize` for the options."""
        self._options = Options(
            colors=colors,
            method=method,
            space=space,
            dither=dither,
            dither_strength=dither_strength,
            bins=bins,
            palette=resolve_palette(palette),
            keep=keep,
            quality=quality,
            backend=backend,
            threads=threads,
        )
        self._max_pixels = whole("max_pixels", max_pixels, 1, 2**62)
        self._fixed = stages.given_palette(self._options)

    @property
    def palette(self) -> NDArray[np.uint8] | None:
        """The given or fitted palette, K×3 or K×4; None if each image gets its own."""
        if self._fixed is None:
            return None
        colors = self._fixed.colors
        return unpack(colors)[:, : 3 if colors.min() >= OPAQUE else 4].copy()

    def quantize(self, image: Any) -> Result:
        if is_pillow_image(image) and getattr(image, "is_animated", False) and image.tell() == 0:
            message = "only the first frame of this animation is quantized; see Quantizer.frames"
            warnings.warn(message, stacklevel=2)
        return quantize_image(image, self._options, self._fixed, self._max_pixels)

    def fit(self, images: Iterable[Any]) -> "Quantizer":
        """Makes one palette for all the images, reading each once, and uses it from now on."""
        self._fixed = fit_palette(_each("fit", images), self._options, self._max_pixels)
        return self

    def frames(self, frames: Iterable[Any], *, tolerance: int = TOLERANCE) -> Iterator[Result]:
        """A result for each frame, lazily, steady from one to the next.

        A pixel that has moved by at most `tolerance` levels since it was painted keeps its colour.
        """
        tolerance = whole("tolerance", tolerance, 0, 255)
        limit = self._max_pixels
        arrays = (open_picture(f, limit, to_srgb=True).pixels for f in _each("frames", frames))
        return steady_frames(arrays, self._options, self._fixed, tolerance)


def quantize(
    image: Any,
    colors: int = 256,
    *,
    method: str = "refined",
    space: str = "oklab",
    dither: str = "diffusion",
    dither_strength: float | None = None,
    bins: int | None = None,
    palette: Any = None,
    keep: Any = None,
    quality: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Result:
    """Reduces an image to a palette.

    image: a path, binary file object, Pillow image, or NumPy, CuPy or DLPack array.
    colors: the most colours to use, 1 to 65,536.
    method: "refined", or "tree" for the k-d leaves as they are.
    space: "oklab", or "srgb" for plain squared error.
    dither: "diffusion", "ordered" or "none".
    dither_strength: 0 to 1; None is the tuned default.
    bins: histogram bins an axis, up to 256; None lets the library choose.
    palette: map onto exactly these colours, or those of this file, in their order.
    keep: colours that the palette must hold.
    quality: 0 to 100; use the fewest colours that reach it.
    backend: "auto", "cuda", "native" or "numpy". A named one never falls back.
    threads: CPU threads; None is all cores.
    max_pixels: a file whose header claims more is refused.
    """
    options = {name: value for name, value in locals().items() if name != "image"}
    return Quantizer(**options).quantize(image)


def quantize_image(image: Any, options: Options, fixed: Palette | None, max_pixels: int) -> Result:
    # A palette that outlives one image is in sRGB, whatever that image's profile.
    picture = open_picture(image, max_pixels, to_srgb=fixed is not None)
    array = picture.pixels

    def pipeline(backend: Backend) -> Result:
        band = backend.load(array)
        count = functools.partial(backend.histogram, band)
        palette, probe = stages.find_palette(backend, count, array.shape, options, fixed)
        indices = backend.deliver(stages.assign(backend, band, palette, options), array)
        return stages.make_result(
            indices, palette, probe, array.shape[2], options, backend.name, picture.metadata
        )

    return backends.run(options, array, pipeline)


def fit_palette(images: Iterable[Any], options: Options, max_pixels: int) -> Palette:
    if options.palette is not None:
        raise OptionError("one palette cannot be both given and computed for all the images")
    total: Survey | None = None
    for image in images:
        array = open_picture(image, max_pixels, to_srgb=True).pixels
        survey = backends.run(options, array, functools.partial(_survey, array, options))
        total = survey if total is None else total.merged(survey)
    if total is None:
        raise InputError("a palette needs at least one image, and there is none to read")
    palette = stages.computed_palette(backends.cpu(options.threads), total, options)
    # Later images may have other colours, which are dithered like any.
    solids = palette.colors if palette.is_exact else palette.solids
    return Palette(palette.colors, solids)


def _survey(array: Any, options: Options, backend: Backend) -> Survey:
    band = backend.load(array)
    return take_survey(functools.partial(backend.histogram, band), band.size, options)


def _each(method: str, images: Any) -> Iterator[Any]:
    one_array = getattr(images, "ndim", 0) == 3 and images.shape[2] in (3, 4)
    if (
        one_array
        or isinstance(images, str | bytes | os.PathLike)
        or not isinstance(images, Iterable)
    ):
        raise WrongTypeError(f"{method} takes an iterable of images; put a single one in a list")
    return iter(images)
