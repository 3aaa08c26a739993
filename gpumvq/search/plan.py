"""Decides whether the search runs, what it may change and how hard it works."""

import enum
from typing import NamedTuple

import numpy as np

from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol.search import Beam, SearchInput
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import isin
from gpumvq.errors import BackendError
from gpumvq.machine import has_extension, why_no_extension
from gpumvq.options import LOSSY, CompressOptions, SearchOptions
from gpumvq.palette import Palette


class Parse(enum.Enum):
    TOKENS = "by segments, whose best paths are written as they are"
    SEGMENTS = "by segments, and packed anew"
    LZW = "by the phrases of GIF's dictionary"


class Effort(NamedTuple):
    literals: int  # by segments: the entries that are tried for a pixel, and the places to copy
    copies: int
    states: int  # by LZW: the phrases that are followed at once, and those in what repeats
    states_in_repeats: int
    rounds: int  # how often the pixels are chosen
    periods: tuple[int, ...] = (1, 2, 3, 4)  # by segments: how many pixels each run repeats


# An effort's literals, copies and runs together must fit MOST_CANDIDATES in common/segments.h.
EFFORTS = {
    2: Effort(literals=7, copies=8, states=1, states_in_repeats=1, rounds=1, periods=(2, 4)),
    3: Effort(literals=12, copies=96, states=4, states_in_repeats=8, rounds=1),
    4: Effort(literals=14, copies=108, states=16, states_in_repeats=16, rounds=1),
    5: Effort(literals=14, copies=108, states=32, states_in_repeats=32, rounds=2),
}
USUAL_EFFORT = 3
_LEAST_LOSSY = 0.01
_UNPACKED = "bmp", "raw", None  # In these formats a search could save nothing.
LOSSY_NEEDS_NO_EXACT = (
    "--lossy had no effect, since the input already fits the palette; add --no-exact"
)
LARGE_PIXELS = 4_000_000  # that are not of a flat colour; past this, the usual effort is 2
_LEAST_FLAT_SHARE, LEAST_TEXT_SHARE = 0.1, 0.5  # of a graphic; and of a screen of text
_MOST_WITH_REPEATS = 1 << 24  # a sheet of 4096 squared; finding them takes 8 bytes a pixel
_SMALL_PIXELS = 1 << 16  # so few make strips too short to pay
# Short strips give a GPU enough teams, each with a short walk. Long ones copy more.
_LANE_PIXELS = {Parse.TOKENS: 12_000, Parse.SEGMENTS: 64_000}
# Neighbouring pixels of a large photo are more alike, and it loses less by the same λ. This is the
# most that leaves no streaks in a sky.
_SMALL_PHOTO, _LARGE_PHOTO, _SIZE_POWER = 1_000_000, 8_000_000, 0.36
# A busy photo has the most bytes to lose, and its texture hides more than masking allows for.
_BUSY_POWER = 1.4
# λ follows the first result's distortion, which is higher with no dither, as tokens start from.
_FOR_STILL = {Parse.TOKENS: 0.36, Parse.SEGMENTS: 1.05}
# Nearest entries are quicker to start from, but only a dither shows how the palette should move.
# That counts with so few colours, and the lower distortion of a dither then needs more λ.
_FEW_COLORS, _FOR_FEW_COLORS = 16, 0.65
_FOR_CLIP_BY_LZW, _FOR_CLIP_BY_SEGMENTS = 0.95, 0.9  # for about one score in all formats
_FOR_LZW = 2.3  # it looks no further than the next pixel, and needs more λ for the same score
# A beam weighs the whole price of a code, and so trades more away at the same λ.
_FOR_BEAM, _FOR_BEAM_ON_TEXT = 0.66, 0.5
# Dither shows where the palette falls short, and the parse then makes up for a long step.
_STEP_FROM_DITHER = 1.6
# A fine palette leaves streaks along the rows, and a coarse one upright hatching. Fitted by grain.
# A lean above 320 would overflow the lanes of the search.
_LEAN_COLORS = 16, 32, 64, 256
_LEANS = {Parse.TOKENS: (-110, 0, 50, 200), Parse.SEGMENTS: (-120, 90, 170, 310)}


class ImageTraits(NamedTuple):
    """Holds what a plan takes account of, besides the options."""

    format: str | None  # None for a folder of frames
    colors: int
    pixels: int = 0  # of a still
    flat_share: float = 0
    is_clip: bool = False
    is_shared: bool = False  # its palette serves other images too
    is_footage: bool = False  # its pixels are a codec's guess, so that exactness is worth nothing

    packs_freely: bool = False  # It is a PNG whose indices may be stored as they are chosen.

    @staticmethod
    def still(
        options: CompressOptions, pixels: int, palette: Palette, sample: Cells
    ) -> "ImageTraits":
        return ImageTraits(
            format=options.format,
            packs_freely=options.format == "png" and options.png_type in ("auto", "indexed"),
            colors=len(palette.colors),
            pixels=pixels,
            flat_share=flat_share(pixels, palette, sample),
            is_shared=palette.is_shared,
        )


class Plan(NamedTuple):
    effort: int
    insists_on_beam: bool  # An effort was asked for that has one, so it runs even where it is slow.
    may_search: bool  # some `lossy` would have an effect on a picture that is not exact
    lossy: float
    lambda_factor: float
    busy_power: float  # λ grows with this power of the picture's busyness.
    parse: Parse
    flat_share: float  # of a still
    is_photo: bool
    keeps_exact: bool  # a picture whose palette holds all of its colours is left as it is
    moves_palette: bool
    reorders_palette: bool
    keeps_repeats: bool  # what repeats exactly in the source gets the same indices
    clears_specks: bool  # of a foreign hue, which a palette cut down to a quality invites
    dithers_first: bool  # else the search starts from the nearest entries, which is quicker

    def searches(self, palette: Palette) -> bool:
        """Returns whether the search chooses the pixels of a picture with this palette."""
        is_kept = palette.is_exact and self.keeps_exact
        return bool(self.lossy) and len(palette.colors) <= 256 and not is_kept

    def beam(self, palette: Palette, flat_share: float) -> Beam:
        """Returns the beam. It takes ten times as long, which pays in text and in exact input."""
        effort = EFFORTS[self.effort]
        if _beam_pays(palette, flat_share):
            return Beam(effort.states_in_repeats, reuses=True)
        return Beam(effort.states if self.insists_on_beam else 1)

    def lambda_factor_for(self, palette: Palette, flat_share: float) -> float:
        """Returns the factor of λ at which a higher effort scores about as the usual one does."""
        is_wider = self.insists_on_beam and not _beam_pays(palette, flat_share)
        return self.lambda_factor * (_FOR_BEAM if is_wider and self.parse is Parse.LZW else 1)

    def layout(self, search_input: SearchInput) -> SegmentLayout:
        """Returns how the search by segments divides the image."""
        effort = EFFORTS[self.effort]
        shape, colors = search_input.indices.shape, len(search_input.colors)
        return SegmentLayout.of(
            shape, colors, effort.literals, effort.copies, effort.periods, _LANE_PIXELS[self.parse]
        )

    def first_step(self, palette: Palette) -> float:
        """Returns how far the palette moves down the gradient before the parse, in usual steps."""
        if not self.dithers_first:
            return 0  # Bands pile their errors up, and the gradient of those leads far astray.
        return 1 if palette.is_exact else _STEP_FROM_DITHER

    def lean(self, palette: Palette) -> int:
        """Returns the lean of the error feedback that leaves the grain with no direction."""
        if self.parse is Parse.LZW:
            return 0
        return round(float(np.interp(len(palette.colors), _LEAN_COLORS, _LEANS[self.parse])))

    def at(self, lossy: float) -> "Plan":
        return self._replace(lossy=lossy if self.may_search else 0)


def _beam_pays(palette: Palette, flat_share: float) -> bool:
    return palette.is_exact or flat_share >= LEAST_TEXT_SHARE


def flat_share(pixels: int, palette: Palette, sample: Cells) -> float:
    """Returns the share of a picture's pixels that are transparent or of a flat colour."""
    colors, counts, _ = sample.common()
    visible = sample.census.visible_pixels
    flat = counts[isin(colors, palette.pinned)].sum() + max(0, pixels - visible)
    return float(flat / max(pixels, visible))


def check_available(options: SearchOptions) -> None:
    if not has_extension() and (options.lossy or (options.effort or 1) > 1):
        raise BackendError(
            f"lossy and effort need the search, which is native code: {why_no_extension()}"
        )


def plan_for(options: SearchOptions, traits: ImageTraits) -> Plan:
    effort = _effort(options, traits)
    is_usual = _is_usual(options)
    may_search = effort > 1 and traits.colors <= 256 and traits.format not in _UNPACKED
    lossy = LOSSY * is_usual if options.lossy is None else options.lossy
    if traits.is_clip and is_usual:
        # Only the search knows what is on show, so a clip without it looks worse and is larger.
        lossy = max(lossy, _LEAST_LOSSY)
    parse = _parse(traits, effort, _may_code_tokens(options, traits))
    has_few_colors = is_usual and parse is Parse.TOKENS and traits.colors <= _FEW_COLORS
    return Plan(
        effort=effort,
        insists_on_beam=(options.effort or 0) >= USUAL_EFFORT,
        may_search=may_search,
        lossy=lossy if may_search else 0,
        lambda_factor=_lambda_factor(traits, parse, has_few_colors),
        busy_power=_BUSY_POWER * min(1, traits.pixels / LARGE_PIXELS) * (parse is not Parse.LZW),
        parse=parse,
        flat_share=traits.flat_share,
        is_photo=not _is_graphic(traits),
        keeps_exact=options.lossy == 0 or ((options.exact or not lossy) and not traits.is_footage),
        moves_palette=not (traits.is_clip or traits.is_shared or options.posterize),
        reorders_palette=not traits.is_shared,
        keeps_repeats=_keeps_repeats(traits),
        clears_specks=options.quality is not None and parse is not Parse.TOKENS,
        dithers_first=has_few_colors
        or not is_usual
        or not (parse is Parse.TOKENS or traits.is_clip),
    )


def _is_usual(options: SearchOptions) -> bool:
    """Returns whether to search unasked. Whoever picks a palette or a dither wants those pixels."""
    is_diffused = options.dither == "diffusion" and options.dither_strength != 0
    is_picked = options.palette or options.method == "tree" or options.space == "srgb"
    return is_diffused and not (is_picked or options.linear)


def _effort(options: SearchOptions, traits: ImageTraits) -> int:
    if not has_extension():
        return 1
    if options.effort:
        return options.effort
    return USUAL_EFFORT if _busy_pixels(traits) <= LARGE_PIXELS else 2


def _lambda_factor(traits: ImageTraits, parse: Parse, has_few_colors: bool) -> float:
    if traits.is_clip:
        return _FOR_CLIP_BY_LZW if parse is Parse.LZW else _FOR_CLIP_BY_SEGMENTS
    if parse is Parse.LZW:
        return _FOR_LZW * (_FOR_BEAM_ON_TEXT if traits.flat_share >= LEAST_TEXT_SHARE else 1)
    size = min(max(_busy_pixels(traits), _SMALL_PHOTO), _LARGE_PHOTO) / _SMALL_PHOTO
    return size**_SIZE_POWER * (_FOR_FEW_COLORS if has_few_colors else _FOR_STILL[parse])


def _parse(traits: ImageTraits, effort: int, may_code_tokens: bool) -> Parse:
    if traits.format == "gif":
        return Parse.LZW
    # Text repeats from afar, which only a full pass of deflate finds.
    is_photo = _busy_pixels(traits) > LARGE_PIXELS or not _is_graphic(traits)
    if effort == 2 and may_code_tokens and is_photo:
        return Parse.TOKENS
    return Parse.SEGMENTS


def _may_code_tokens(options: SearchOptions, traits: ImageTraits) -> bool:
    """Returns whether the search may write deflate itself, after which no index can change."""
    clears_specks = options.quality is not None and traits.pixels <= LARGE_PIXELS
    return traits.packs_freely and not clears_specks


def _is_graphic(traits: ImageTraits) -> bool:
    return traits.flat_share >= _LEAST_FLAT_SHARE or traits.pixels <= _SMALL_PIXELS


def _keeps_repeats(traits: ImageTraits) -> bool:
    """Returns whether to look for repeats. In a large photo that would take a tenth of the time."""
    is_photo = traits.pixels > LARGE_PIXELS and not _is_graphic(traits)
    return not (traits.is_clip or is_photo) and traits.pixels <= _MOST_WITH_REPEATS


def _busy_pixels(traits: ImageTraits) -> float:
    """Returns how many pixels are not of a flat colour. Only those take time."""
    return traits.pixels * (1 - traits.flat_share)
