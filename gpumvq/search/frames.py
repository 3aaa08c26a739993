"""Runs the search on the changed part of each frame of an animation."""

import math
from typing import NamedTuple

import numpy as np

from gpumvq import backends
from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol.importance import NO_EVEN_AREAS, PHOTO_STEP, analyzed
from gpumvq.backends.protocol.search import (
    Beam,
    Box,
    HostSearcher,
    LookAhead,
    PerceptualModel,
    SearchInput,
)
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array, Colors, look_up
from gpumvq.options import SEARCH_TOLERANCE, SearchOptions
from gpumvq.palette import Palette
from gpumvq.progress import ignore_progress
from gpumvq.search import model
from gpumvq.search.bands import bands_of
from gpumvq.search.plan import LEAST_TEXT_SHARE, Plan, flat_share

LOOK_AHEAD = 4  # frames; a pixel that stays for so long is worth painting well
# Weights are in sixteenths of a still's. What is gone in a moment is seen less. Fitted by score.
_FLEETING, _WEIGHT_A_FRAME, _LASTING = 10, 4, 20
_SURVIVAL = 0.8  # Even a pixel that stays may be painted again, along with its neighbours.
# A pixel is painted again once its error is worth the bits, so the reach follows the root of λ.
_REACH_A_LEVEL, _MOST_REACH = 17, 127
_LEAST_REACH = 3 * (SEARCH_TOLERANCE + 1)  # Less is taken for noise at any λ.
_PATCHES = 64  # of a frame with a new palette: enough for its mean distortion


class PatchSearch(NamedTuple):
    """Holds the source of one patch, until a writer says which indices it has."""

    searcher: HostSearcher
    model: PerceptualModel
    shares: Array
    plan: Plan
    beam: Beam
    flat_share: float

    def lzw(self, indices: Array, shown: Colors, colors: Colors, clear: int) -> bytes:
        """Returns GIF's codes. `indices` and `shown`, the colours on show, get the choice."""
        beams = [self.beam]
        if self.flat_share >= LEAST_TEXT_SHARE and self.beam.states > 1 and clear >= 0:
            # Text that scrolls packs best if all of it is painted; anything else, if the least is.
            beams.append(self.beam._replace(keeps=False))
        return self._parsed(indices, shown, colors, clear, beams)

    def _parsed(
        self, indices: Array, shown: Colors, colors: Colors, clear: int, beams: list[Beam]
    ) -> bytes:
        search_input = SearchInput(self.model, colors, indices, self.shares)
        bands = bands_of(indices.shape)
        return self.searcher.lzw(search_input, clear, shown, beams, bands, ignore_progress)

    def choose_for_deflate(self, indices: Array, shown: Colors, colors: Colors, clear: int) -> None:
        """Does as `lzw`, for a format whose matches copy from the rows above."""
        # The search by segments cannot weigh what is on show, so that by LZW says what to keep.
        chosen = indices.copy()
        self._parsed(chosen, shown.copy(), colors, clear, [Beam()])
        is_kept = chosen == clear
        indices[is_kept] = clear
        search_input = SearchInput(self.model, colors, indices, self.shares * ~is_kept)
        self.searcher.choose_by_segments(
            search_input, self.plan.layout(search_input), ignore_progress
        )
        np.copyto(shown, look_up(colors, indices), where=indices != clear)


class FrameSearch:
    def __init__(self, options: SearchOptions, plan: Plan) -> None:
        self.options = options
        self._plan = plan
        self._backend = backends.cpu(options.threads)
        self._palette: Palette | None = None

    def follow(self, palette: Palette, sample: Cells, pixels: Array, indices: Array) -> None:
        """Takes note of a whole frame and its first result. A new palette gets a new λ."""
        if palette is self._palette:
            return
        self._palette = palette
        self._flat_share = flat_share(indices.size, palette, sample)
        self._beam = self._plan.beam(palette, self._flat_share)
        self._pinned = model.pinned_colors(palette)
        self._soft_step = PHOTO_STEP if palette.locks_even_areas else NO_EVEN_AREAS
        search_input = SearchInput(
            model.measuring_model(self.options, palette), palette.colors, indices
        )
        searcher = self._searcher(pixels)
        gradient = model.measure_gradient(searcher, search_input, _PATCHES)
        self._model = model.with_lambda(
            search_input,
            gradient,
            self._plan.lossy,
            self._plan.lambda_factor_for(palette, self._flat_share),
            palette.is_exact and not self.options.exact,
        )

    @property
    def squared_levels_a_bit(self) -> float:
        """Returns λ for a pixel that stays, in the squares of levels, whatever the effort."""
        assert self._palette is not None
        own = self._plan.lambda_factor_for(self._palette, self._flat_share)
        usual = model.squared_levels_a_bit(self._model) * self._plan.lambda_factor / own
        return usual * (16 / _LASTING) ** 2

    @property
    def pinned(self) -> Colors:
        return self._pinned

    def look_ahead(self, frames: list[Array], box: Box) -> tuple[Array, Array]:
        """Returns the colours to paint the first frame's box towards, and their weights."""
        reach = round(_REACH_A_LEVEL * math.sqrt(self.squared_levels_a_bit))
        reach = min(max(_LEAST_REACH, reach), _MOST_REACH)
        settings = LookAhead(reach, round(32768 * _SURVIVAL), _FLEETING, _WEIGHT_A_FRAME)
        return self._backend.look_ahead(frames, box, settings, self._pinned)

    def for_patch(self, means: Array, weights: Array, drawn: Array) -> PatchSearch:
        """Prepares the search of a patch of the last frame, from what `look_ahead` gives for it.

        `drawn` flags the pixels that may be painted.
        """
        shares = weights * drawn.view(np.uint8)
        searcher = self._searcher(means)
        return PatchSearch(searcher, self._model, shares, self._plan, self._beam, self._flat_share)

    def _searcher(self, pixels: Array) -> HostSearcher:
        tile = analyzed(self._backend, Tile(np.ascontiguousarray(pixels)), self._soft_step)
        return self._backend.searcher(tile, self._pinned)
