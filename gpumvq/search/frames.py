"""The search on the changed part of each frame of an animation."""

import numpy as np

from gpumvq import backends
from gpumvq.backends.protocol import HostSearcher, PerceptualModel, Tile, Trial
from gpumvq.color import Array, Colors
from gpumvq.frozen import frozen
from gpumvq.options import SearchOptions
from gpumvq.palette import Palette
from gpumvq.progress import unwatched
from gpumvq.search import model
from gpumvq.search.plan import EFFORTS, Plan

LOOK_AHEAD = 4  # frames; a pixel that stays for so long is worth painting well
# Weights, in sixteenths of a still's. What is gone in a moment is seen less, and least when the
# whole picture moves. Fitted by score.
_LASTING, _FLEETING, _ALL_MOVING = 24, 10, 5
_PATCHES = 64  # of a frame with a new palette: enough for its mean distortion


@frozen
class PatchSearch:
    """The source of one patch, waiting for a writer to say which indices it has."""

    searcher: HostSearcher
    model: PerceptualModel
    shares: Array
    effort: int

    def lzw(self, indices: Array, shown: Colors, colors: Colors, clear: int) -> bytes:
        """GIF's codes. `indices` and `shown`, the colours on show, get the choice."""
        trial = Trial(self.model, colors, indices, self.shares)
        return self.searcher.lzw(trial, clear, shown, unwatched)

    def choose_for_deflate(self, indices: Array, colors: Colors) -> None:
        effort = EFFORTS[self.effort]
        trial = Trial(self.model, colors, indices, self.shares)
        self.searcher.choose_by_rows(trial, effort.rows, effort.columns, unwatched)


class FrameSearch:
    def __init__(self, options: SearchOptions, plan: Plan) -> None:
        self._options = options
        self._plan = plan
        self._backend = backends.cpu(threads=1)  # the stages of a clip have the other cores
        self._palette: Palette | None = None

    def follow(self, palette: Palette, pixels: Array, indices: Array) -> None:
        """Takes note of a whole frame and its first result. A new palette gets a new λ."""
        if palette is self._palette:
            return
        self._palette = palette
        self._frame_pixels = indices.size
        self._locked = model.locked_colors(palette)
        trial = Trial(model.measuring_model(self._options, palette), palette.colors, indices)
        searcher = self._backend.searcher(Tile(pixels), self._locked)
        gradient = model.measure_gradient(searcher, trial, _PATCHES)
        self._model = model.with_lambda(
            trial,
            gradient,
            self._plan.lossy,
            self._plan.lambda_factor,
            palette.is_exact and not self._options.exact,
        )

    def for_patch(self, pixels: Array, drawn: Array, lasts: Array) -> PatchSearch:
        """For a patch of the frame last followed. `drawn` flags the pixels that may be painted."""
        moving = np.count_nonzero(drawn) / self._frame_pixels
        fleeting = np.uint8(round(_FLEETING + (_ALL_MOVING - _FLEETING) * moving**2))
        shares = drawn.view(np.uint8) * (lasts.view(np.uint8) * (_LASTING - fleeting) + fleeting)
        searcher = self._backend.searcher(Tile(np.ascontiguousarray(pixels)), self._locked)
        return PatchSearch(searcher, self._model, shares, self._plan.effort)
