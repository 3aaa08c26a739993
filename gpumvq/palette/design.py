"""From an image's colour counts to a palette: fixed entries, then the tree, then refinement."""

import functools
from dataclasses import replace

import numpy as np

from gpumvq.backends.protocol import Backend, Histogram, Leaves, run_starts
from gpumvq.color import NO_COLORS, OPAQUE, UNIT, Array, Colors, Points, among, unpack
from gpumvq.errors import OptionError
from gpumvq.options import Options
from gpumvq.palette import (
    TRANSPARENT,
    Palette,
    display_order,
    distinct,
    packed,
    quality,
    regroup,
    tree,
)
from gpumvq.palette.flats import flat_colors
from gpumvq.palette.grid import on_grid
from gpumvq.palette.histogram import ColorCounts, mean_colors
from gpumvq.palette.kmeans import k_means, without_idle
from gpumvq.palette.marks import rescue_marks
from gpumvq.palette.points import WeightedPoints

_STEPS_BEFORE_MARKS = 3  # enough for the errors to show which colours are missed
_STEPS_AFTER_MARKS = 5  # stretched, so that the entries have all but stopped by then
_NEAR = 128.0**2  # cells within two levels of a fixed entry need no other
_LEAST_COORDINATE = -(UNIT // 2 + 256)  # black, and room for the rounding of the metric's tables
_COARSE_SHIFT, _FINE_SHIFT = 7, 4  # a bin of the tree is two levels, or a quarter of one
_CELLS_PER_LEAF = 8  # with fewer, coarse bins would merge cells that need leaves of their own


class Designer:
    """Makes palettes of any size for the colours of one image."""

    def __init__(self, backend: Backend, counts: ColorCounts, options: Options) -> None:
        self._backend, self._counts, self._options = backend, counts, options
        self._on_grid = functools.partial(on_grid, posterize=options.posterize)
        self._kept = self._on_grid(packed(options.kept_colors))
        self._required = distinct(TRANSPARENT[: int(counts.histogram.keys[0] == 0)], self._kept)
        flats, lockable = flat_colors(counts.sample)
        self._refines = options.method == "refined"
        self._lockable = self._on_grid(flats[:lockable]) if self._refines else NO_COLORS
        self.undithered = distinct(self._kept, flats)

    @functools.cached_property
    def points(self) -> WeightedPoints:
        return WeightedPoints(self._backend, self._counts.histogram, self._options.space)

    def fewest(self, pinned: Colors = NO_COLORS) -> int:
        """The smallest palette in which transparent stays transparent and opaque stays opaque."""
        fixed, last_key = distinct(pinned, self._required), self._counts.histogram.keys[-1]
        needed = OPAQUE if last_key >= OPAQUE else 1
        return len(fixed) + int(last_key != 0 and not (fixed >= needed).any())

    def for_quality(self, most: int) -> Palette:
        """The fewest colours that reach the options' quality, if it is set; else `most`."""
        best, wanted = self.for_still(most), self._options.quality

        def reaches(palette: Palette) -> bool:
            return quality.level(self._backend, self._counts.sample, palette) >= (wanted or 0)

        # Only an exact palette is sure to lose nothing: the sample may miss what others lose.
        if wanted in (None, 100) or not reaches(best):
            return best
        low, high = self.fewest(), len(best.colors)
        while low < high:
            size = (low + high) // 2
            if reaches(palette := self.for_still(size)):
                best, high = palette, size
            else:
                low = size + 1
        return best

    def for_all(self, most: int) -> Palette:
        """For each of the images that were counted together. A k-d leaf holds for only one."""
        return replace(self.for_quality(most), leaves=None, lasts=True)

    def for_still(self, size: int) -> Palette:
        if size < self.fewest():
            raise OptionError(
                f"colors is {size}, but this image needs at least {self.fewest()}: "
                "transparent pixels, opaque pixels and each colour to keep take an entry"
            )
        colors = self.exact_colors(size)
        if colors is not None:
            return Palette(colors[display_order(colors)], self.undithered, is_exact=True)
        is_free = not (len(self._kept) or self._options.posterize)
        if not self._refines and is_free and size >= self._classes():
            return self._leaf_palette(size)
        fixed = self._fixed(self._required, size)
        colors = self._refined(fixed, self._seeded(fixed, size, _NEAR), may_regroup=True)
        return Palette(colors[display_order(colors)], self.undithered)

    def for_frame(self, size: int, pinned: Colors, start: Colors, near: float = _NEAR) -> Colors:
        """`size` colours that begin with `pinned`. The free ones set out from `start`."""
        fixed = self._fixed(distinct(pinned, self._required), size)
        start = start[~among(start, fixed)][: size - len(fixed)]
        # Only the tree is sure to give opaque pixels an entry.
        if not (self._refines and (np.concatenate([fixed, start]) >= OPAQUE).any()):
            start = NO_COLORS
        centres = self._seeded(np.concatenate([fixed, start]), size, near)
        return self._refined(fixed, centres, may_regroup=not len(start))

    def exact_colors(self, size: int, pinned: Colors = NO_COLORS) -> Colors | None:
        """The pinned colours and then all of the image's, if they fit."""
        if not self._counts.is_exact or len(self._counts.histogram) > size:
            return None
        colors = distinct(pinned, self._required, self._counts.histogram.keys)
        return colors if len(colors) <= size and (self._on_grid(colors) == colors).all() else None

    def _fixed(self, required: Colors, size: int) -> Colors:
        """The entries that do not move. Flat colours take up to half of the places left."""
        return distinct(required, self._lockable[: (size - len(required)) // 2])

    def _seeded(self, placed: Colors, size: int, near: float) -> Points:
        centres = self.points.project(placed)
        if len(centres) >= size or not len(self.points):
            return centres
        return np.concatenate([centres, self._seeds(centres, size - len(centres), near)])

    def _refined(self, fixed: Colors, centres: Points, may_regroup: bool) -> Colors:
        """The colours that the centres settle at. The first are those of `fixed`, and stay."""
        points, movable = self.points, np.arange(len(centres)) >= len(fixed)
        if not movable.any():
            return fixed
        if self._refines:
            centres, unsettled = k_means(points, centres, movable, _STEPS_BEFORE_MARKS), movable
            if self._options.space == "oklab":
                centres, unsettled = rescue_marks(points, centres, movable)
            elif may_regroup and len(centres) <= regroup.MOST_ENTRIES and not points.first_opaque:
                shown = points.is_opaque(centres)
                centres[shown] = regroup.regrouped(self._counts, centres[shown], movable[shown])
            centres = k_means(points, centres, unsettled, _STEPS_AFTER_MARKS)
        colors = np.concatenate([fixed, points.metric.colors_of(centres[movable])])
        return distinct(without_idle(points, self._on_grid(colors), movable, self._on_grid))

    def _classes(self) -> int:
        """How many of transparent, partly transparent and opaque the image has."""
        points = self.points
        return (
            points.has_transparent + (points.first_opaque > 0) + (points.first_opaque < len(points))
        )

    def _seeds(self, placed: Points, count: int, near: float) -> Points:
        """The means of a tree's leaves, grown where the entries placed so far do not reach."""
        points, weights = self.points, self.points.weights
        if len(placed):
            distances = points.nearest(placed)[1]
            weights = np.ceil(weights * ((distances + 1) / (distances + near))).astype(np.int64)
        leaf = self._grow(weights, count).leaf_of_cell
        sums = np.column_stack([np.bincount(leaf, weights * axis) for axis in points.coordinates.T])
        means = np.rint(sums / np.bincount(leaf, weights)[:, None]).astype(np.int32)
        means[leaf[points.first_opaque :], 3] = 255 * points.metric.alpha_weight
        return means

    def _grow(self, weights: Array, leaves: int) -> tree.Tree:
        points, options = self.points, self._options
        axes = 4 if points.first_opaque else 3
        # Opaque cells get a root of their own, so that they share no leaf with the others.
        two_roots = leaves > 1 and 0 < points.first_opaque < len(points)
        roots = np.arange(len(points)) < points.first_opaque if two_roots else None
        if options.method == "tree" and options.space == "srgb" and axes == 3:
            bins = np.stack([*unpack(points.histogram.keys).T[:3]], axis=1, dtype=np.int32)
            return tree.grow(self._backend, bins, weights, leaves)
        is_dense = len(points) > _CELLS_PER_LEAF * leaves
        for shift in (_COARSE_SHIFT if is_dense else _FINE_SHIFT, 0):
            bins = (points.coordinates[:, :axes] - _LEAST_COORDINATE) >> shift
            grown = tree.grow(self._backend, bins, weights, leaves, roots)
            if grown.leaves >= min(leaves, len(points)):
                break
        return grown

    def _leaf_palette(self, size: int) -> Palette:
        points, hidden = self.points, int(self.points.has_transparent)
        leaf = self._grow(points.weights, size - hidden).leaf_of_cell
        runs = run_starts(leaf)  # neighbouring cells mostly share a leaf
        fields = np.add.reduceat(points.histogram.fields, runs, axis=1)
        sums = np.stack([np.bincount(leaf[runs], field) for field in fields])
        means = mean_colors(Histogram(NO_COLORS, sums))
        # Two leaves whose means round alike each take the colour of one of their own cells.
        while len(distinct(means)) < len(means):
            _, group, sizes = np.unique(means, return_inverse=True, return_counts=True)
            first_cells = np.unique(leaf, return_index=True)[1]
            means = np.where(sizes[group] > 1, points.colors[first_cells], means)
        colors = np.concatenate([TRANSPARENT[:hidden], means])
        order = display_order(colors)
        places = np.argsort(order).astype(np.uint16)
        labels = np.concatenate([places[:hidden], places[hidden:].take(leaf)])
        index_type = np.uint16 if len(colors) > 256 else np.uint8
        counts = self._counts
        leaves = Leaves(counts.histogram.keys, labels, counts.bins, index_type)
        return Palette(colors[order], self.undithered, leaves=leaves)
