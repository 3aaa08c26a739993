"""From quantized frames to patches: what to draw, over what is on show, and for how long."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpumvq.color import OPAQUE, Array, Colors, look_up
from gpumvq.frames.steady import Painted
from gpumvq.frozen import frozen
from gpumvq.search.frames import LOOK_AHEAD, FrameSearch, PatchSearch
from gpumvq.video.clip import Timed

Box = tuple[slice, slice]


@frozen
class Frame:
    pixels: Array
    painted: Painted
    is_searched: bool


@frozen
class Patch:
    start: float
    end: float
    left: int
    top: int
    indices: Array
    colors: Colors
    drawn: Array  # the other pixels stay as they are
    replaces: bool  # all of it takes the place of what is beneath, transparent or not
    clears: bool  # its rectangle is made transparent before the next
    search: PatchSearch | None  # if the search is to choose the pixels


def patches(
    frames: Iterable[Timed], search: FrameSearch | None, has_soft_alpha: bool
) -> Iterator[Patch]:
    """A format that `has_soft_alpha` can replace pixels. GIF can only clear and draw over."""
    pending: _Change | None = None
    for timed, lasts in _looking_ahead(frames):
        change = _Change(timed, lasts, pending, has_soft_alpha)
        if pending and not change.changed.any():
            pending.end = timed.end
            continue
        if pending:
            yield pending.patch(change, search)
        pending = change
    if pending:
        yield pending.patch(None, search)


def _looking_ahead(frames: Iterable[Timed]) -> Iterator[tuple[Timed, Array | None]]:
    """Each frame, with which of its pixels then stay for some frames, if it is searched."""
    waiting: list[Timed] = []

    def first() -> tuple[Timed, Array | None]:
        ages, later = waiting[-1].frame.painted.ages, len(waiting) - 1
        timed = waiting.pop(0)
        return timed, ages >= max(1, later) if timed.frame.is_searched else None

    for timed in frames:
        waiting.append(timed)
        if len(waiting) > LOOK_AHEAD * (timed.frame.painted.ages is not None):
            yield first()
    while waiting:
        yield first()


class _Change:
    """A frame, with the pixels in which it differs from the one before."""

    def __init__(
        self, timed: Timed, lasts: Array | None, before: "_Change | None", has_soft_alpha: bool
    ) -> None:
        self.start, self.end, self._lasts = timed.start, timed.end, lasts
        self._frame: Frame = timed.frame
        painted, self._has_soft_alpha = self._frame.painted, has_soft_alpha
        self._indices, self._colors = painted.indices, painted.palette.colors
        self._has_alpha = self._colors.min() < OPAQUE
        # Replacing a rectangle would undo the search's choices in it, and they would flicker.
        self._is_searched = self._frame.is_searched and not (
            self._has_alpha and has_soft_alpha and bool(self._where(self._colors < OPAQUE).any())
        )
        if before is None or (before._is_searched and not self._is_searched):
            self.changed = np.ones(self._indices.shape, np.bool_)
        elif self._is_searched:
            self.changed = painted.ages == 0
        elif np.array_equal(self._colors, before._colors):
            self.changed = self._indices != before._indices
        else:
            self.changed = look_up(self._colors, self._indices) != look_up(
                before._colors, before._indices
            )
        self._replaces = (
            has_soft_alpha
            and self._has_alpha
            and bool((self.changed & self._where(self._colors < OPAQUE)).any())
        )

    def _where(self, entries: Array) -> Array:
        return look_up(entries, self._indices)

    def patch(self, after: "_Change | None", search: FrameSearch | None) -> Patch:
        hidden = self._where(self._colors == 0) if self._has_alpha and not self._replaces else None
        covered, clears = self.changed, False
        # In a GIF, a pixel turns transparent only if the frame before is cleared there.
        if after and after._has_alpha and not self._has_soft_alpha:
            hidden_after = after._where(after._colors == 0)
            vanishing = hidden_after if hidden is None else hidden_after & ~hidden
            if clears := bool(vanishing.any()):
                covered = covered | vanishing
        box = _bounds(covered, even=self._has_soft_alpha)
        if after and clears:
            after.changed[box] = ~hidden_after[box]
        drawn = self.changed[box] if hidden is None else self.changed[box] & ~hidden[box]
        patch_search = None
        if search and self._is_searched and self._lasts is not None:
            frame = self._frame
            search.follow(frame.painted.palette, frame.pixels, self._indices)
            patch_search = search.for_patch(frame.pixels[box], drawn, self._lasts[box])
        place = box[1].start, box[0].start
        return Patch(
            self.start,
            self.end,
            *place,
            self._indices[box],
            self._colors,
            drawn,
            self._replaces,
            clears,
            patch_search,
        )


def _bounds(mask: Array, even: bool) -> Box:
    """The smallest box around the mask, and at least one pixel. WebP needs an `even` corner."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    top, left = (first - first % 2 * even for first in (rows[0], columns[0]))
    return slice(top, rows[-1] + 1), slice(left, columns[-1] + 1)
