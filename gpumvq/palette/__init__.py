"""Defines a palette. The modules of this folder design one from an image's histogram."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumvq import lockstep
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.mapping import FULL_STRENGTH, MASKED, Leaves, Target
from gpumvq.color import (
    LUMA,
    NO_COLORS,
    OPAQUE,
    Array,
    Colors,
    count_distinct,
    metric,
    pack,
    unpack,
)
from gpumvq.errors import OptionError
from gpumvq.options import MAX_COLORS, Options
from gpumvq.options.colors import Rgba
from gpumvq.palette.grid import on_grid
from gpumvq.palette.histogram import CountPixels
from gpumvq.palette.points import design_metric

TRANSPARENT: Colors = np.zeros(1, np.uint32)
DIFFUSION_STRENGTH = 0.68  # the best score for the bytes
_LEAST_APART = 0.85  # From here on, dithering by even levels costs about 0.1 of the score.


class Palette(NamedTuple):
    colors: Colors
    pinned: Colors  # These entries stay where they are, and a pixel that matches one is locked.
    is_given: bool = False
    is_shared: bool = False  # it serves many images
    is_exact: bool = False  # it holds every colour of the image
    leaves: Leaves | None = None  # set if undithered pixels go to their k-d leaf

    @staticmethod
    def given(options: Options) -> "Palette | None":
        colors = on_grid(packed(options.given_colors), options.posterize)
        return Palette(colors, colors, is_given=True, is_shared=True) if len(colors) else None

    def with_transparent(self, count: CountPixels, channels: int) -> "Palette":
        """Appends a transparent entry if there is none, and the counted image needs one."""
        if (
            channels < 4
            or not self.colors.all()
            or not count(HistogramSettings(1)).census.transparent
        ):
            return self
        if len(self.colors) == MAX_COLORS:
            raise OptionError("the image has transparent pixels, and palette has no room for them")
        return self._replace(colors=np.concatenate([self.colors, TRANSPARENT]))

    def entries(self, channels: int = 3) -> Array:
        """Returns K×4 bytes, or K×3 if neither the palette nor such an image has alpha."""
        return unpack(self.colors)[
            :, : 3 if channels < 4 and self.colors.min() >= OPAQUE else 4
        ].copy()

    @property
    def locks_even_areas(self) -> bool:
        """Returns False where an even area needs dither for its tone, or may be a band."""
        return not (self.is_given or self.is_exact)

    def shifts_tones(self, options: Options) -> bool:
        """Returns whether the dither aims at other levels than the source's own."""
        return self.is_given or options.linear

    def target(self, options: Options, wide: bool = False) -> Target:
        if self.is_exact:
            return Target(self.colors, metric("srgb"), wide=wide)
        strength, colors = options.dither_strength, self.colors
        if strength is None:
            # A computed palette lies close to the image, and full strength only adds noise to it.
            is_far = self.is_given or options.posterize
            strength = 1 if is_far or options.dither in MASKED else DIFFUSION_STRENGTH
        fixed_point = round(strength * FULL_STRENGTH)
        dither = str(options.dither) if fixed_point else "none"
        if not self.is_given and not (options.linear and dither != "none"):
            space = design_metric(options.space)
            is_coarse = dither != "none" and _lie_apart(colors)
            return Target(colors, space, dither, fixed_point, self.pinned, wide, None, is_coarse)
        if dither == "none" and not options.inks:
            return Target(colors, metric(options.space), wide=wide)
        from gpumvq.palette.mixes import mixes_of

        # A transparent entry that was appended has no ink.
        inks = np.concatenate([packed(options.ink_colors), colors[len(options.ink_colors) :]])
        mixes = mixes_of(colors, inks if options.inks else None, options.space, options.linear)
        # Errors add up in sRGB, and only an entry that is nearest there is sure to lessen them.
        space = metric(options.space if dither == "none" else "srgb")
        pinned = NO_COLORS if options.inks else self.pinned
        return Target(inks, space, dither, fixed_point, pinned, wide, mixes)

    def rough_target(self, options: Options, wide: bool = False) -> Target:
        """Returns the target for a search that dithers, and needs only an entry near each pixel."""
        undithered = self.target(replace(options, dither="none"), wide)
        return undithered._replace(is_coarse=not self.is_exact)


def _lie_apart(colors: Colors) -> bool:
    """Returns whether few entries share a cube of 8 levels, so that one level seldom decides."""
    return count_distinct(colors & np.uint32(0xF8F8F8F8)) >= _LEAST_APART * len(colors)


def packed(colors: tuple[Rgba, ...]) -> Colors:
    return pack(np.array(colors, np.uint8)) if colors else NO_COLORS


def display_order(colors: Colors) -> Array:
    """Orders entries from dark to light, with the opaque last, which keeps PNG's tRNS short."""
    return lockstep.by_rows(_display_keys, colors).argsort(kind="stable")


def _display_keys(colors: Colors) -> Array:
    """Returns numbers that sort by alpha, then by luma, and then by colour."""
    red, green, blue, alpha = unpack(colors).T.astype(np.int64)
    luma = LUMA[0] * red + LUMA[1] * green + LUMA[2] * blue
    return alpha << 50 | luma << 32 | colors
