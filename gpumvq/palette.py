"""From a survey to a palette: fixed entries, then the tree, then refinement."""

import functools
from dataclasses import dataclass

import numpy as np

from gpumvq import regroup, tree
from gpumvq.backends.protocol import Backend, Cells, Leaves, Target, run_starts
from gpumvq.cloud import Cloud, design_metric
from gpumvq.color import NO_COLORS, OPAQUE, Array, Colors, Points, metric, pack, unpack
from gpumvq.errors import OptionError
from gpumvq.flats import flat_colors
from gpumvq.marks import rescue_marks
from gpumvq.options import Options, Rgba
from gpumvq.refine import k_means, without_idle
from gpumvq.survey import Survey, mean_colors

TRANSPARENT: Colors = np.zeros(1, np.uint32)
_STEPS = 3, 5  # before and after marks are rescued
_NEAR = 128.0**2  # cells within two levels of a fixed entry need no other
_DIFFUSION_STRENGTH = 0.68  # the best score for the bytes


@dataclass(frozen=True)
class Palette:
    colors: Colors
    solids: Colors
    is_given: bool = False
    is_exact: bool = False  # it holds every colour of the image
    leaves: Leaves | None = None  # set if undithered pixels go to their k-d leaf

    def target(self, options: Options, wide: bool = False) -> Target:
        if self.is_exact:
            return Target(self.colors, metric("srgb"), wide=wide)
        strength = options.dither_strength
        if strength is None:
            # A computed palette lies close to the image, and full strength only adds noise to it.
            strength = 1 if self.is_given or options.dither == "ordered" else _DIFFUSION_STRENGTH
        fixed_point = round(strength * 256)
        dither = options.dither if fixed_point else "none"
        is_plain = self.is_given and options.space == "oklab"
        space = metric("oklab") if is_plain else design_metric(options.space)
        return Target(self.colors, space, dither, fixed_point, self.solids, wide)


def packed(colors: tuple[Rgba, ...] | None) -> Colors:
    return pack(np.array(colors, np.uint8)) if colors else NO_COLORS


def distinct(*lists: Colors) -> Colors:
    """The colours of the lists, each once, in order of first appearance."""
    colors = np.concatenate(lists)
    return colors[np.sort(np.unique(colors, return_index=True)[1])]


def display_order(colors: Colors) -> Array:
    """Opaque entries last, which keeps PNG's tRNS short; otherwise from dark to light."""
    channels = unpack(colors).astype(np.int64)
    return np.lexsort((colors, channels[:, :3] @ [299, 587, 114], channels[:, 3]))


class Designer:
    """Makes palettes of any size for one survey."""

    def __init__(self, backend: Backend, survey: Survey, options: Options) -> None:
        self._backend, self._survey, self._options = backend, survey, options
        self._kept = packed(options.keep)
        self._required = distinct(TRANSPARENT[: int(survey.cells.keys[0] == 0)], self._kept)
        flats, lockable = flat_colors(survey.probe)
        self._lockable, self.solids = flats[:lockable], distinct(self._kept, flats)

    @functools.cached_property
    def cloud(self) -> Cloud:
        return Cloud(self._backend, self._survey.cells, self._options.space)

    def fewest(self, held: Colors = NO_COLORS) -> int:
        """The smallest palette in which transparent stays transparent and opaque stays opaque."""
        fixed, last_key = distinct(held, self._required), self._survey.cells.keys[-1]
        needed = OPAQUE if last_key >= OPAQUE else 1
        return len(fixed) + int(last_key != 0 and not (fixed >= needed).any())

    def design(self, size: int) -> Palette:
        if size < self.fewest():
            raise OptionError(
                f"colors is {size}, but this image needs at least {self.fewest()}: "
                "transparent pixels, opaque pixels and each colour to keep take an entry"
            )
        colors = self.exact_colors(size)
        if colors is not None:
            return Palette(colors[display_order(colors)], NO_COLORS, is_exact=True)
        if self._options.method == "tree" and not len(self._kept) and size >= self._classes():
            return self._leaf_palette(size)
        colors = self.colors(size)
        return Palette(colors[display_order(colors)], self.solids)

    def exact_colors(self, size: int, held: Colors = NO_COLORS) -> Colors | None:
        """The held colours and then all of the image's, if they fit."""
        if not self._survey.is_exact or len(self._survey.cells) > size:
            return None
        colors = distinct(held, self._required, self._survey.cells.keys)
        return colors if len(colors) <= size else None

    def colors(
        self, size: int, held: Colors = NO_COLORS, start: Colors = NO_COLORS, near: float = _NEAR
    ) -> Colors:
        """`size` colours that begin with `held`. The free ones set out from `start`, if given."""
        cloud, refines = self.cloud, self._options.method == "refined"
        fixed = distinct(held, self._required)
        if refines:
            fixed = distinct(fixed, self._lockable[: (size - len(fixed)) // 2])
        start = start[~np.isin(start, fixed)][: size - len(fixed)] if refines else NO_COLORS
        if not (np.concatenate([fixed, start]) >= OPAQUE).any():
            start = NO_COLORS  # only the tree is sure to give opaque pixels an entry
        centres = cloud.project(np.concatenate([fixed, start]))
        if len(centres) < size and len(cloud):
            centres = np.concatenate([centres, self._seeds(centres, size - len(centres), near)])
        movable = np.arange(len(centres)) >= len(fixed)
        if not movable.any():
            return fixed
        unsettled = movable
        if refines:
            centres = k_means(cloud, centres, movable, _STEPS[0])
            if self._options.space == "oklab":
                centres, unsettled = rescue_marks(cloud, centres, movable)
            elif size <= regroup.MOST_ENTRIES and not (cloud.first_opaque or len(start)):
                shown = cloud.is_opaque(centres)
                centres[shown] = regroup.regrouped(self._survey, centres[shown], movable[shown])
            centres = k_means(cloud, centres, unsettled, _STEPS[1])
        colors = np.concatenate([fixed, cloud.metric.colors_of(centres[movable])])
        return distinct(without_idle(cloud, colors, movable))

    def _classes(self) -> int:
        """How many of transparent, partly transparent and opaque the image has."""
        cloud = self.cloud
        return cloud.has_transparent + (cloud.first_opaque > 0) + (cloud.first_opaque < len(cloud))

    def _seeds(self, placed: Points, count: int, near: float) -> Points:
        """The means of a tree's leaves, grown where the entries placed so far do not reach."""
        cloud, weights = self.cloud, self.cloud.weights
        if len(placed):
            distances = cloud.nearest(placed)[1]
            weights = np.ceil(weights * ((distances + 1) / (distances + near))).astype(np.int64)
        leaf = self._grow(weights, count).leaf_of_cell
        sums = np.column_stack([np.bincount(leaf, weights * axis) for axis in cloud.points.T])
        means = np.rint(sums / np.bincount(leaf, weights)[:, None]).astype(np.int32)
        means[leaf[cloud.first_opaque :], 3] = 255 * cloud.metric.alpha_weight
        return means

    def _grow(self, weights: Array, leaves: int) -> tree.Tree:
        cloud, options = self.cloud, self._options
        axes = 4 if cloud.first_opaque else 3
        # Opaque cells get a root of their own, so that they share no leaf with the others.
        two_roots = leaves > 1 and 0 < cloud.first_opaque < len(cloud)
        roots = np.arange(len(cloud)) < cloud.first_opaque if two_roots else None
        if options.method == "tree" and options.space == "srgb" and axes == 3:
            bins = np.stack([*unpack(cloud.cells.keys).T[:3]], axis=1, dtype=np.int32)
            return tree.grow(self._backend, bins, weights, leaves)
        # Two levels a bin is enough, unless the colours lie close together.
        for shift in (7, 0) if len(cloud) > 8 * leaves else (4, 0):
            bins = (cloud.points[:, :axes] + 8448) >> shift
            grown = tree.grow(self._backend, bins, weights, leaves, roots)
            if grown.leaves >= min(leaves, len(cloud)):
                break
        return grown

    def _leaf_palette(self, size: int) -> Palette:
        cloud, hidden = self.cloud, int(self.cloud.has_transparent)
        leaf = self._grow(cloud.weights, size - hidden).leaf_of_cell
        runs = run_starts(leaf)  # neighbouring cells mostly share a leaf
        fields = np.add.reduceat(cloud.cells.fields, runs, axis=1)
        sums = np.stack([np.bincount(leaf[runs], field) for field in fields])
        means = mean_colors(Cells(NO_COLORS, sums))
        # Two leaves whose means round alike each take the colour of one of their own cells.
        while len(distinct(means)) < len(means):
            _, group, sizes = np.unique(means, return_inverse=True, return_counts=True)
            first_cells = np.unique(leaf, return_index=True)[1]
            means = np.where(sizes[group] > 1, cloud.colors[first_cells], means)
        colors = np.concatenate([TRANSPARENT[:hidden], means])
        order = display_order(colors)
        places = np.argsort(order).astype(np.uint16)
        labels = np.concatenate([places[:hidden], places[hidden:].take(leaf)])
        index_type = np.uint16 if len(colors) > 256 else np.uint8
        survey = self._survey
        leaves = Leaves(survey.cells.keys, labels, survey.bins, index_type)
        return Palette(colors[order], self.solids, leaves=leaves)
