"""Designs a palette from a histogram: fixed entries first, then the k-d tree, then k-means."""

import functools

import numpy as np

from gpumvq import cancellation
from gpumvq.backends.arrays import to_host
from gpumvq.backends.points import OutlierLimit
from gpumvq.backends.protocol import Backend
from gpumvq.color import NO_COLORS, OPAQUE, UNIT, Array, Colors, Points, distinct, isin
from gpumvq.errors import OptionError
from gpumvq.options import Options
from gpumvq.palette import TRANSPARENT, Palette, display_order, packed, quality
from gpumvq.palette.flats import background_colors, flat_colors, is_page
from gpumvq.palette.grid import on_grid
from gpumvq.palette.histogram import ColorCounts
from gpumvq.palette.points import WeightedPoints
from gpumvq.palette.seeds import leaf_palette, seeds
from gpumvq.palette.shadows import shadow_colors
from gpumvq.palette.worst_served import outlier_limit, serve_worst, without_idle, worst_served

_STEPS_BEFORE_MARKS = 3  # enough for the errors to show which colours are missed
_STEPS_AFTER_MARKS = 5  # stretched, so that the entries have all but stopped by then
_SPECK_ERROR = 0.012 * UNIT  # On paper, so much of another hue shows as a speck.
_NEAR = 128.0**2  # cells within two levels of a fixed entry need no other


class Designer:
    """Makes palettes of any size for the colours of one image."""

    def __init__(self, backend: Backend, counts: ColorCounts, options: Options) -> None:
        self._backend, self._counts, self._options = backend, counts, options
        self._on_grid = functools.partial(on_grid, posterize=options.posterize)
        self._kept = self._on_grid(packed(options.kept_colors))
        self._required = distinct(TRANSPARENT[: counts.cells.census.transparent], self._kept)
        flats = flat_colors(counts.sample)
        self._refines = options.method == "refined"
        self._flats = self._on_grid(flats) if self._refines else NO_COLORS
        self.pinned = distinct(self._kept, flats)
        self.points = WeightedPoints(backend, counts.cells, options.space)

    def fewest(self, pinned: Colors = NO_COLORS) -> int:
        """Returns the fewest entries with which transparent and opaque pixels both stay so."""
        fixed, needed = distinct(pinned, self._required), OPAQUE if self.points.census.opaque else 1
        return len(fixed) + int(len(self.points) > 0 and not (fixed >= needed).any())

    def for_quality(self, most: int) -> Palette:
        """Returns the fewest colours that reach the options' quality, if it is set; else `most`."""
        best, wanted = self.for_still(most), self._options.quality

        def level_of(palette: Palette) -> int:
            return quality.level(self._backend, self._counts.sample, palette)

        # Only an exact palette is sure to lose nothing: the sample may miss what others lose.
        if wanted is None or wanted == 100 or (level := level_of(best)) < wanted:
            return best
        low = self.fewest()
        size = high = len(best.colors)
        while low < high:
            # The guess is kept away from the ends, so that a poor one still narrows the range.
            margin = (high - low) // 8
            guess = quality.likely_size(size, level, wanted) if level < 100 else (low + high) // 4
            size = min(max(guess, low + margin), high - 1 - margin)
            palette = self.for_still(size)
            if (level := level_of(palette)) >= wanted:
                best, high = palette, size
            else:
                low = size + 1
        return self._without_specks(best, most)

    def for_all(self, most: int) -> Palette:
        """Returns one palette for all the images that were counted together."""
        return self.for_quality(most)._replace(leaves=None, is_shared=True)

    def for_still(self, size: int) -> Palette:
        cancellation.check()
        if size < self.fewest():
            raise OptionError(
                f"colors is {size}, but this image needs at least {self.fewest()}: "
                "transparent pixels, opaque pixels and each colour to keep take an entry"
            )
        colors = self.exact_colors(size)
        if colors is not None:
            return self.exact_palette(colors[display_order(colors)])
        is_free = not (len(self._kept) or self._options.posterize)
        if not self._refines and is_free and size >= sum(map(bool, self.points.census[:3])):
            cells, bins = self._counts.cells.on_host(), self._counts.bins
            colors, leaves = leaf_palette(
                self._backend.host, cells, bins, size, self._options.space
            )
            return Palette(colors, self.pinned, leaves=leaves)
        fixed = self._fixed(self._required, size)
        colors = self._refined(fixed, self._seeded(fixed, size, _NEAR), may_split_and_merge=True)
        return Palette(colors[display_order(colors)], self.pinned)

    def for_frame(self, size: int, pinned: Colors, start: Colors, near: float = _NEAR) -> Colors:
        """Returns `size` colours that begin with `pinned`. The free ones set out from `start`."""
        fixed = self._fixed(distinct(pinned, self._required), size)
        start = start[~isin(start, fixed)][: size - len(fixed)]
        # Only the tree is sure to give opaque pixels an entry.
        if not (self._refines and (np.concatenate([fixed, start]) >= OPAQUE).any()):
            start = NO_COLORS
        centres = self._seeded(np.concatenate([fixed, start]), size, near)
        return self._refined(fixed, centres, may_split_and_merge=not len(start))

    def exact_palette(self, colors: Colors) -> Palette:
        """Returns a palette that holds all of the image's colours, and so dithers nothing."""
        backgrounds = distinct(self._kept, background_colors(self._counts.sample))
        return Palette(colors, backgrounds, is_exact=True)

    def exact_colors(self, size: int, pinned: Colors = NO_COLORS) -> Colors | None:
        """Returns the pinned colours and then all of the image's, if they fit."""
        if not self._counts.is_exact or len(self._counts.cells) > size:
            return None
        colors = distinct(pinned, self._required, self._counts.cells.on_host().keys)
        return colors if len(colors) <= size and (self._on_grid(colors) == colors).all() else None

    def _without_specks(self, palette: Palette, most: int) -> Palette:
        """Adds entries for the rarer hues of a page, whose paper makes a mean error look small."""
        if palette.is_exact or not self._refines or self._options.space != "oklab":
            return palette
        limit = OutlierLimit(int(_SPECK_ERROR**2))
        fit = self.points.fit(palette.colors, limit)
        room = min(most - len(palette.colors), len(palette.colors) // 2) * is_page(fit.pixels)
        places = worst_served(self.points, fit, limit, room)
        added = self.points.colors_of(places)
        colors = distinct(palette.colors, self._on_grid(added))
        return palette._replace(colors=colors[display_order(colors)])

    def _fixed(self, required: Colors, size: int) -> Colors:
        """Returns the entries that do not move. Flat colours take up to half of the places left."""
        fixed = distinct(required, self._flats[: (size - len(required)) // 2])
        if not (self._refines and self.points.census.partial and self._options.space == "oklab"):
            return fixed
        ramps = shadow_colors(self._counts.sample, size - len(fixed))
        return distinct(fixed, self._on_grid(ramps))

    def _seeded(self, placed: Colors, size: int, near: float) -> Points:
        centres = self.points.project(placed)
        if len(centres) >= size or not len(self.points):
            return centres
        new = seeds(self.points, centres, size - len(centres), near, rough=self._refines)
        return np.concatenate([centres, new])

    def _refined(self, fixed: Colors, centres: Points, may_split_and_merge: bool) -> Colors:
        """Returns the colours that the centres settle at.

        The first are those of `fixed`, and stay.
        """
        points, movable = self.points, np.arange(len(centres)) >= len(fixed)
        if not movable.any():
            return fixed
        if self._refines:
            centres = self._after_kmeans(centres, movable, may_split_and_merge)
        colors = np.concatenate([fixed, points.colors_of(centres[movable])])
        return distinct(without_idle(points, self._on_grid(colors), movable, self._on_grid))

    def _after_kmeans(self, centres: Points, movable: Array, may_split_and_merge: bool) -> Points:
        points, seeks_marks = self.points, self._options.space == "oklab"
        limit = outlier_limit(int(movable.sum())) if seeks_marks else OutlierLimit()
        fit = points.set.fit(points.set.kmeans(centres, movable, _STEPS_BEFORE_MARKS), limit)
        centres, still_movable = serve_worst(points, fit, movable, limit)
        if may_split_and_merge and not seeks_marks and not points.census.partial:
            from gpumvq.palette import split_merge

            if len(centres) <= split_merge.MOST_ENTRIES:
                shown = points.is_opaque(centres)
                centres[shown] = split_merge.split_and_merged(
                    self._counts, centres[shown], movable[shown]
                )
        return to_host(points.set.kmeans(centres, still_movable, _STEPS_AFTER_MARKS))
