"""Takes one image through the steps of `compress`: palette, plan, choice of pixels, and file."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import to_host
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import isin
from gpumvq.io.picture import Indexed, Picture
from gpumvq.io.writing import formats
from gpumvq.io.writing.png_layout import is_grey
from gpumvq.io.writing.png_type import check_holds
from gpumvq.io.writing.smallest import Packing, smallest_file
from gpumvq.io.writing.zlib_stream import HASTY
from gpumvq.machine import cores
from gpumvq.options import CompressOptions
from gpumvq.palette import Palette, packed, quality
from gpumvq.palette.grid import on_grid
from gpumvq.palette.survey import Survey, surveyed
from gpumvq.progress import ProgressCallback, ignore_progress, part_of
from gpumvq.quantizer import assign, find_palette
from gpumvq.result import entries_of
from gpumvq.search.plan import ImageTraits, Plan, plan_for
from gpumvq.search.still import SearchResult, search
from gpumvq.second_run import needs_stamp, stamp_for

_SEARCH_SHARE = 0.75  # The search takes so much of the time, and packing takes the rest.


class Compressed(NamedTuple):
    """Holds a file, and how it was made."""

    data: bytes  # It is empty if the palette fell short of the least quality.
    colors: int
    lossy: float
    prepared: "PreparedImage"
    score: float | None = None  # It is measured only if one was asked for.


class PreparedImage:
    """Holds an image on its back end, with a palette and a plan."""

    def __init__(
        self,
        backend: Backend,
        picture: Picture,
        tile: Tile,
        options: CompressOptions,
        fixed: Palette | None,
        survey: Survey | None = None,
    ) -> None:
        """Takes a `survey` if the tile has been analysed already."""
        self.backend = backend
        self.picture = picture
        self.tile, self._survey = (tile, survey) if survey else surveyed(backend, tile, fixed)
        self.options = options
        self.is_reduced = False  # If it is set, the image has fewer colours than were asked for.
        self.palette, self._sample = find_palette(backend, self._survey, options, fixed)
        formats.check_fits(options.format, self.palette.entries(), tile.shape, options.matte_color)
        if options.png_type != "auto":
            check_holds(options.png_type, self.palette.entries(), self._looks_grey())
        self.plan = plan_for(
            options, ImageTraits.still(options, tile.size, self.palette, self._sample)
        )
        self._stamp = stamp_for(options, self.palette, self.plan)

    @functools.cached_property
    def quality(self) -> int:
        return quality.level(backends.cpu(1), self._sample, self.palette)

    def _looks_grey(self) -> bool:
        if self.palette.is_shared or self.options.png_type.startswith("indexed"):
            return is_grey(self.palette.entries())
        return is_grey(to_host(self.tile.pixels))

    def with_colors(self, colors: int) -> "PreparedImage":
        """Returns the image with a smaller palette, and with the stamp of what was asked for."""
        fewer = replace(self.options, colors=colors, quality=None)
        prepared = PreparedImage(self.backend, self.picture, self.tile, fewer, None, self._survey)
        prepared._stamp = self._stamp
        prepared.is_reduced = True
        return prepared

    def file(self, plan: Plan, on_progress: ProgressCallback) -> Compressed:
        """Chooses the pixels and writes them. An exact image stays so if that is no larger."""
        share = _SEARCH_SHARE * plan.searches(self.palette)
        pixels = self.choose_pixels(plan, part_of(on_progress, 0, share))
        written = self.write(plan, pixels, part_of(on_progress, share, 1))
        if not (self.palette.is_exact and plan.searches(self.palette)):
            return written
        return min(self.file(plan.at(0), ignore_progress), written, key=lambda file: len(file.data))

    def choose_pixels(self, plan: Plan, on_progress: ProgressCallback) -> Indexed:
        """Returns the picture as the plan makes it. Deflated indices stay on their device."""
        backend, palette, options = self.backend, self.palette, self.options
        if plan.searches(palette) and not plan.dithers_first:
            nearest = palette.target(options)._replace(dither="none", strength=0)
            first = backends.mapper(backend, nearest, palette.is_shared).map(self.tile)
        else:
            first = assign(backend, self.tile, palette, options)
        found = SearchResult(first, palette.colors)
        if plan.searches(palette):
            found = search(backend, self.tile, first, palette, options, plan, on_progress)
        kept = on_grid(packed(options.kept_colors), options.posterize)
        return Indexed(
            indices=found.indices if found.stream else to_host(found.indices),
            palette=entries_of(
                palette._replace(colors=found.colors), self.picture.pixels.shape[2], options
            ),
            metadata=self.picture.metadata._replace(matte=options.matte_color),
            stream=found.stream,
            kept=tuple(np.flatnonzero(isin(found.colors, kept)).tolist()),
        )

    def write(self, plan: Plan, pixels: Indexed, on_progress: ProgressCallback) -> Compressed:
        """Packs the pixels that were chosen by that plan into the smallest file."""
        palette, options = self.palette, self.options
        lossy = plan.lossy if plan.searches(palette) else 0
        is_unchanged = palette.is_exact and not lossy
        may_stay = is_unchanged and plan.reorders_palette and not pixels.kept
        packing = Packing(
            format=options.format,
            effort=HASTY if options.effort == 1 else plan.effort,
            threads=options.threads or cores(),
            strips=options.strip,
            reorders_palette=plan.reorders_palette,
            original=self.picture.stored if may_stay else None,
            png_type=options.png_type,
            may_be_grey=self.picture.is_grey,
            stamp=self._stamp if needs_stamp(options, palette, pixels, is_unchanged) else None,
        )
        data, colors = smallest_file(pixels, packing, on_progress)
        return Compressed(data, colors, lossy, self)
