"""Makes a small file from an image: it designs a palette, plans, searches and writes."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpumvq import backends
from gpumvq.arguments import image_function
from gpumvq.backends.arrays import to_host
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import isin
from gpumvq.errors import OptionError, advising
from gpumvq.io.picture import Indexed, Picture
from gpumvq.io.reading.source import ImageSource
from gpumvq.io.writing import formats
from gpumvq.io.writing.png_layout import is_grey
from gpumvq.io.writing.png_type import check_holds
from gpumvq.io.writing.smallest import Packing, smallest_file
from gpumvq.io.writing.zlib_stream import HASTY
from gpumvq.machine import cores
from gpumvq.options import LOSSY, CompressOptions
from gpumvq.options.rules import in_units
from gpumvq.palette import Palette, packed, quality
from gpumvq.palette.grid import on_grid
from gpumvq.palette.survey import Survey
from gpumvq.progress import ProgressCallback, ignore_progress, part_of
from gpumvq.quantizer import assign, find_palette, picture_for
from gpumvq.result import entries_of
from gpumvq.search.plan import LOSSY_NEEDS_NO_EXACT, ImageTraits, Plan, check_available, plan_for
from gpumvq.search.still import SearchResult, search
from gpumvq.second_run import is_done, stamp_for

_FEWER_COLORS_FROM = 70  # a lossy, found by score
_SEARCH_SHARE = 0.75  # of the time; the rest is packing


@image_function(CompressOptions)
def compress(image: ImageSource, options: CompressOptions) -> bytes:
    """Returns the bytes of a small file.

    Unlike `quantize`, it chooses pixels with their cost in mind.

    image: whatever `quantize` takes
    """
    with advising("for several images, use [gpumvq.compress(image) for image in images]"):
        return compress_image(image, options, Palette.given(options)).data


class PreparedImage:
    """Holds an image on its back end, with a palette and a plan."""

    def __init__(
        self,
        backend: Backend,
        picture: Picture,
        tile: Tile,
        options: CompressOptions,
        fixed: Palette | None,
    ) -> None:
        self.backend = backend
        self.picture = picture
        self.tile = tile
        self.options = options
        self.palette, self._sample = find_palette(backend, Survey.of(backend, tile), options, fixed)
        formats.check_fits(options.format, self.palette.entries(), tile.shape, options.matte_color)
        if options.png_type != "auto":
            check_holds(options.png_type, self.palette.entries(), self._looks_grey())
        traits = ImageTraits.still(options, tile.size, self.palette, self._sample)
        self.plan = plan_for(options, traits)
        self.stamp = stamp_for(options, self.palette, self.plan)

    @functools.cached_property
    def quality(self) -> int:
        return quality.level(backends.cpu(1), self._sample, self.palette)

    def _looks_grey(self) -> bool:
        if self.palette.is_shared or self.options.png_type.startswith("indexed"):
            return is_grey(self.palette.entries())
        return is_grey(to_host(self.tile.pixels))

    def with_colors(self, colors: int) -> "PreparedImage":
        fewer = replace(self.options, colors=colors, quality=None)
        prepared = PreparedImage(self.backend, self.picture, self.tile, fewer, None)
        prepared.stamp = self.stamp
        return prepared


@dataclass(frozen=True)
class Compressed:
    data: bytes  # empty if the palette fell short of the least quality
    colors: int
    lossy: float
    prepared: PreparedImage

    def notes(self) -> list[str]:
        """Returns what a user might expect of the options or the file, and did not get."""
        options, picture = self.prepared.options, self.prepared.picture
        notes = []
        is_kept = (
            self.prepared.palette.is_exact
            and options.exact
            and self.data is not picture.stamped_file
        )
        if options.lossy and is_kept and not self.lossy:
            notes.append(LOSSY_NEEDS_NO_EXACT)
        if picture.metadata.copied.geotiff and options.format != "tiff" and not options.strip:
            notes.append("the GeoTIFF tags are left out; write TIFF to keep them")
        return notes


def compress_image(
    image: Any,
    options: CompressOptions,
    fixed: Palette | None,
    on_progress: ProgressCallback = ignore_progress,
    least_quality: float = 0,
) -> Compressed:
    check_available(options)
    picture = picture_for(image, options, fixed)
    formats.check_sides(options.format, picture.pixels.shape[1], picture.pixels.shape[0])

    def on(backend: Backend) -> Compressed:
        tile = backend.load(picture.pixels)
        if picture.stamped_file:
            whole = PreparedImage(backend, picture, tile, replace(options, quality=None), fixed)
            if is_done(picture, whole.palette, whole.plan, options):
                return Compressed(picture.stamped_file, len(whole.palette.colors), 0, whole)
        prepared = PreparedImage(backend, picture, tile, options, fixed)
        # Fewer colours never reach a higher level, so the search need not be waited for.
        if least_quality and prepared.quality < least_quality:
            return Compressed(b"", len(prepared.palette.colors), 0, prepared)
        if options.max_size:
            return _fitted(prepared, int(options.max_size), on_progress)
        return _file(prepared, prepared.plan, on_progress)

    return backends.run(options, picture.pixels, on)


def _file(prepared: PreparedImage, plan: Plan, on_progress: ProgressCallback) -> Compressed:
    backend, tile, palette, options = (
        prepared.backend,
        prepared.tile,
        prepared.palette,
        prepared.options,
    )
    if not plan.searches(palette):
        first = assign(backend, tile, palette, options)
        return _written(prepared, plan.at(0), SearchResult(first, palette.colors), on_progress)
    first_options = options if plan.dithers_first else replace(options, dither="none")
    first = assign(backend, tile, palette, first_options)
    choice = search(
        backend, tile, first, palette, options, plan, part_of(on_progress, 0, _SEARCH_SHARE)
    )
    searched = _written(prepared, plan, choice, part_of(on_progress, _SEARCH_SHARE, 1))
    if not palette.is_exact:
        return searched
    unchanged = _file(prepared, plan.at(0), ignore_progress)
    return unchanged if len(unchanged.data) <= len(searched.data) else searched


def _written(
    prepared: PreparedImage, plan: Plan, choice: SearchResult, on_progress: ProgressCallback
) -> Compressed:
    picture, palette, options = prepared.picture, prepared.palette, prepared.options
    entries = entries_of(replace(palette, colors=choice.colors), picture.pixels.shape[2], options)
    metadata = replace(picture.metadata, matte=options.matte_color)
    # Indices that are coded already stay on the device, since only their shape is read.
    indices = choice.indices if choice.stream else to_host(choice.indices)
    is_unchanged = palette.is_exact and not plan.lossy
    is_undithered = palette.target(options).dither == "none" or len(entries) > 256
    wanted = on_grid(packed(options.kept_colors), options.posterize)
    kept = tuple(np.flatnonzero(isin(choice.colors, wanted)).tolist())
    packing = Packing(
        format=options.format,
        effort=HASTY if options.effort == 1 else plan.effort,
        threads=options.threads or cores(),
        strips=options.strip,
        reorders_palette=plan.reorders_palette,
        may_be_smooth=not plan.lossy and is_undithered and (is_unchanged or plan.effort > 1),
        original=picture.stored if is_unchanged and plan.reorders_palette and not kept else None,
        png_type=options.png_type,
        may_be_grey=picture.is_grey,
        stamp=prepared.stamp,
    )
    data, colors = smallest_file(
        Indexed(indices, entries, metadata, choice.stream, kept), packing, on_progress
    )
    return Compressed(data, colors, plan.lossy, prepared)


def _fitted(usual: PreparedImage, limit: int, on_progress: ProgressCallback) -> Compressed:
    """Returns the best file within the limit, in bytes."""
    from gpumvq.search.budget import SizeSteps, fit_size

    colors = usual.palette.colors
    prepared_by_size = {len(colors): usual}

    def file_at(size: int, lossy: float) -> Compressed:
        if size not in prepared_by_size:
            prepared_by_size[size] = usual.with_colors(size)
        # The search costs an exact picture less than fewer colours would.
        return _file(
            prepared_by_size[size],
            replace(prepared_by_size[size].plan.at(lossy), keeps_exact=False),
            on_progress,
        )

    # Each kept colour takes an entry, as do transparent and opaque.
    needed = len(usual.options.kept_colors) + 1 + (not colors.all())
    steps = SizeSteps(
        most_colors=len(colors),
        fewest_colors=len(colors) if usual.palette.is_shared else min(len(colors), needed),
        least_lossy=usual.options.lossy or 0,
        usual_lossy=LOSSY if usual.plan.searches(usual.palette) else 0,
        searches=usual.plan.effort > 1,
        fewer_colors_from=_FEWER_COLORS_FROM,
    )
    best = fit_size(file_at, lambda file: len(file.data), limit, steps)
    if len(best.data) > limit:
        raise OptionError(
            f"the image does not fit max_size, {in_units(limit)}: "
            f"the smallest that it gets is {len(best.data)} bytes"
        )
    return best
