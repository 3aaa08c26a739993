"""The stages between a histogram and a result, shared by images, frames and Dask arrays."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq import backends, quality
from gpumvq.backends.protocol import Backend, Band, Cells, Counting, Held
from gpumvq.color import OPAQUE, unpack
from gpumvq.errors import OptionError
from gpumvq.io.picture import Metadata
from gpumvq.options import MAX_COLORS, Options
from gpumvq.palette import TRANSPARENT, Designer, Palette, packed
from gpumvq.result import Result
from gpumvq.survey import Counter, Survey, take_probe, take_survey


def given_palette(options: Options) -> Palette | None:
    if options.palette is None:
        return None
    colors = packed(options.palette)
    return Palette(colors, colors, is_given=True)


def computed_palette(backend: Backend, survey: Survey, options: Options) -> Palette:
    designer = Designer(backend, survey, options)
    if options.quality is None:
        return designer.design(options.colors)
    return quality.smallest_palette(
        backend, designer, survey.probe, options.colors, options.quality
    )


def find_palette(
    backend: Backend,
    count: Counter,
    shape: tuple[int, ...],
    options: Options,
    fixed: Palette | None,
) -> tuple[Palette, Cells]:
    """The palette for the image that `count` takes histograms of, and the image's probe."""
    pixels = shape[0] * shape[1]
    if fixed is None:
        survey = take_survey(count, pixels, options)
        return computed_palette(backend, survey, options), survey.probe
    return with_transparent(fixed, count, shape[2]), take_probe(count, pixels)


def with_transparent(palette: Palette, count: Counter, channels: int) -> Palette:
    """Appends a transparent entry to a palette that has none, if the image needs one."""
    if channels < 4 or not palette.colors.all() or count(Counting(bins=1)).keys[0] != 0:
        return palette
    if len(palette.colors) == MAX_COLORS:
        raise OptionError("the image has transparent pixels, and palette has no room for them")
    return replace(palette, colors=np.concatenate([palette.colors, TRANSPARENT]))


def assign(
    backend: Backend, band: Band, palette: Palette, options: Options, carry: Any = None
) -> Held:
    target = palette.target(options)
    if palette.leaves is not None and target.dither == "none":
        return backend.assign_leaves(band, palette.leaves)
    return backend.mapper(target).map(band, carry)


def make_result(
    indices: Any,
    palette: Palette,
    probe: Cells,
    channels: int,
    options: Options,
    backend: str,
    metadata: Metadata,
) -> Result:
    entries = unpack(palette.colors).copy()
    if options.palette is not None:
        entries[: len(options.palette)] = options.palette  # even the colour under alpha 0
    if channels < 4 and palette.colors.min() >= OPAQUE:
        entries = entries[:, :3].copy()
    measure = functools.partial(_level, probe, replace(palette, leaves=None))
    return Result(indices, entries, backend, measure, metadata)


def _level(probe: Cells, palette: Palette) -> int:
    return quality.level(backends.cpu(1), probe, palette)
