"""Turns quantized frames into patches, which say what to draw and for how long to show it."""

import copy
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpumvq.backends.protocol.search import Box
from gpumvq.color import OPAQUE, Array, Colors, look_up
from gpumvq.frames.steady import SteadyFrame
from gpumvq.search.frames import LOOK_AHEAD, FrameSearch, PatchSearch
from gpumvq.video.clip import TimedFrame
from gpumvq.video.foreground import Foreground
from gpumvq.video.refining import Refiner, is_due

# Once so much of a frame changes, the rest lies scattered. The search then judges better than the
# tolerance what to keep.
_MOSTLY_MOVING = 0.55


class Patch(NamedTuple):
    start: float
    end: float
    box: Box  # its rows and columns in the frame
    indices: Array
    colors: Colors
    drawn: Array  # the other pixels stay as they are
    replaces: bool  # all of it takes the place of what is beneath, transparent or not
    clears: bool  # its rectangle is made transparent before the next
    is_exact: bool
    search: PatchSearch | None  # if the search is to choose the pixels
    # If it is set, it takes the colours on show, and returns a patch that also mends the worst.
    refined: "Callable[[Colors], Patch] | None" = None
    clear: int | None = None  # the index that leaves a pixel as it is, once a writer has set one

    @property
    def left(self) -> int:
        return self.box[1].start

    @property
    def top(self) -> int:
        return self.box[0].start


@dataclass(repr=False, eq=False)
class _Change:
    """Holds a frame on its way to a patch. Each stage fills in or amends some of it."""

    start: float
    end: float
    painted: SteadyFrame
    source: Array | None  # if it is searched
    changed: Array  # the pixels in which it differs from the frame before
    has_alpha: bool  # Its palette has an entry that is not opaque.
    is_lasting: Array | None = None  # those that then stay for some frames
    sources: list[Array] = field(default_factory=list)  # its own, and those of the next frames
    cleared: Array | None = None  # those that must be made transparent after it
    refines: bool = False  # Still pixels may be painted again.

    def showing(self, entries: Array) -> Array:
        return look_up(entries, self.painted.indices)

    @property
    def colors(self) -> Colors:
        return self.painted.palette.colors


def patches(
    frames: Iterable[TimedFrame], search: FrameSearch | None, has_soft_alpha: bool
) -> Iterator[Patch]:
    """Returns the patches. A format that `has_soft_alpha` can replace pixels.

    GIF can only clear and draw over.
    """
    changes = _compared(frames, has_soft_alpha)
    changes = _looking_ahead(changes)
    changes = _without_repeats(changes)
    changes = changes if has_soft_alpha else _with_clearing(changes)
    foreground = Foreground()
    return (_cut_out(change, search, foreground, has_soft_alpha) for change in changes)


def _compared(frames: Iterable[TimedFrame], has_soft_alpha: bool) -> Iterator[_Change]:
    before = None
    for number, timed in enumerate(frames):
        painted = timed.frame.painted
        whole = np.ones(painted.indices.shape, np.bool_)
        if before and before.painted.palette is painted.palette:
            has_alpha = before.has_alpha
        else:
            has_alpha = bool(painted.palette.colors.min() < OPAQUE)
        change = _Change(timed.start, timed.end, painted, timed.frame.source, whole, has_alpha)
        # Replacing a rectangle would undo the search's choices in it, and they would flicker.
        if has_soft_alpha and change.has_alpha and change.showing(change.colors < OPAQUE).any():
            change.source = None
        if before is not None:
            change.changed = _changed_pixels(before, change)
        if change.source is not None and painted.ages is not None and not change.has_alpha:
            change.refines = is_due(number, painted.ages)
        yield change
        before = change


def _changed_pixels(before: _Change, now: _Change) -> Array:
    if now.source is not None and now.painted.ages is not None:
        changed = now.painted.ages == 0
        if np.count_nonzero(changed) > _MOSTLY_MOVING * changed.size:
            changed[...] = True
        return changed
    if before.source is not None:  # what is on show is the search's, and not known here
        return now.changed
    if np.array_equal(now.colors, before.colors):
        return now.painted.indices != before.painted.indices
    return now.showing(now.colors) != before.showing(before.colors)


def _looking_ahead(changes: Iterator[_Change]) -> Iterator[_Change]:
    waiting: list[_Change] = []

    def first() -> _Change:
        ages, later = waiting[-1].painted.ages, len(waiting) - 1
        if waiting[0].source is not None and ages is not None:
            waiting[0].is_lasting = ages >= max(1, later)
            waiting[0].sources = _leading_sources(waiting)
        return waiting.pop(0)

    for change in changes:
        waiting.append(change)
        if len(waiting) > LOOK_AHEAD * (change.painted.ages is not None):
            yield first()
    while waiting:
        yield first()


def _leading_sources(changes: list[_Change]) -> list[Array]:
    """Returns the sources up to the first that is missing or has other channels."""
    sources: list[Array] = []
    for change in changes:
        if change.source is None or (sources and change.source.shape != sources[0].shape):
            break
        sources.append(change.source)
    return sources


def _without_repeats(changes: Iterator[_Change]) -> Iterator[_Change]:
    """Leaves out a frame that changes nothing, and lengthens the one before."""
    pending = None
    for change in changes:
        if pending and not (change.refines or change.changed.any()):
            pending.end = change.end
            continue
        if pending:
            yield pending
        pending = change
    if pending:
        yield pending


def _with_clearing(changes: Iterator[_Change]) -> Iterator[_Change]:
    """Marks where a frame must be cleared, which is the only way for a GIF to turn transparent."""
    before = None
    for change in changes:
        if before and change.has_alpha:
            hidden = change.showing(change.colors == 0)
            vanishing = hidden & before.showing(before.colors != 0) if hidden.any() else hidden
            if vanishing.any():
                before.cleared = vanishing
                box = _box_of(before, is_even=False)
                change.changed[box] = ~hidden[box]
        if before:
            yield before
        before = change
    if before:
        yield before


def _cut_out(
    change: _Change, search: FrameSearch | None, foreground: Foreground, has_soft_alpha: bool
) -> Patch:
    box = _box_of(change, is_even=has_soft_alpha)
    painted, drawn = change.painted, change.changed[box]
    indices = painted.indices[box]
    replaces = False
    if has_soft_alpha and change.has_alpha:
        replaces = bool((drawn & look_up(change.colors < OPAQUE, indices)).any())
    if change.has_alpha and not replaces:
        drawn = drawn & look_up(change.colors != 0, indices)
    patch_search = None
    if search and change.source is not None and change.is_lasting is not None:
        search.follow(painted.palette, painted.sample, change.source, painted.indices)
        means, weights = search.look_ahead(change.sources, box)
        patch_search = search.for_patch(means, weights, drawn)
    patch = Patch(
        start=change.start,
        end=change.end,
        box=box,
        indices=indices,
        colors=change.colors,
        drawn=drawn,
        replaces=replaces,
        clears=change.cleared is not None,
        is_exact=painted.palette.is_exact and patch_search is None,
        search=patch_search,
    )
    if not (search and patch_search and change.source is not None) or change.has_alpha:
        return patch
    refiner = Refiner(search, change.source, painted.palette)
    if own := foreground.first_result(refiner, change.changed, painted.indices):
        patch = patch._replace(indices=own[0][box], colors=own[1])
    if not change.refines:
        return patch
    refiner = refiner._replace(search=copy.copy(search))  # The search goes on to later frames.
    return patch._replace(
        refined=functools.partial(_refined, patch, change, refiner, has_soft_alpha)
    )


def _refined(
    patch: Patch, change: _Change, refiner: Refiner, is_even: bool, shown: Colors
) -> Patch:
    assert change.is_lasting is not None
    assert change.painted.ages is not None
    height, width = shown.shape
    means, weights = refiner.search.look_ahead(change.sources, (slice(0, height), slice(0, width)))
    refiner = refiner._replace(source=means)
    is_worst = refiner.worst_shown(shown, change.painted.ages, change.is_lasting)
    if is_worst is None:
        return patch
    drawn = change.changed | is_worst
    box = _box_of(replace(change, changed=drawn), is_even)
    indices, colors = refiner.first_result(drawn)
    patch_search = refiner.search.for_patch(means[box], weights[box], drawn[box])
    return patch._replace(
        box=box, indices=indices[box], colors=colors, drawn=drawn[box], search=patch_search
    )


def _box_of(change: _Change, is_even: bool) -> Box:
    """Returns the smallest box around what it touches, and at least one pixel.

    WebP needs an even corner.
    """
    mask = change.changed if change.cleared is None else change.changed | change.cleared
    # In footage it is mostly the whole frame, which the edges tell far sooner.
    if all(True in edge.tobytes() for edge in (mask[0], mask[-1], mask[:, 0], mask[:, -1])):
        return slice(0, mask.shape[0]), slice(0, mask.shape[1])
    rows, columns = (np.flatnonzero(mask.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    top, left = (first - first % 2 * is_even for first in (rows[0], columns[0]))
    return slice(top, rows[-1] + 1), slice(left, columns[-1] + 1)
