"""Repaints a pixel only when it changes, and replaces a palette only when it must."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumvq import backends, cancellation
from gpumvq.backends.arrays import to_host
from gpumvq.backends.cells import Cells
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.frames import FLATS, FrameState
from gpumvq.backends.protocol.importance import PHOTO_STEP, analyzed
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import Array
from gpumvq.errors import DeviceFault
from gpumvq.frames.scene import Scene
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.palette.flats import flat_colors
from gpumvq.palette.histogram import take_sample
from gpumvq.palette.mapped import Mapped

_FLATS_EVERY = 16  # frames, while a palette holds


class Steadiness(NamedTuple):
    tolerance: int
    keeps_exact: bool = False  # no change is noise while the palette holds every colour
    gives_ages: bool = False
    keeps_places_free: bool = True  # There is no need where a frame can bring its own palette.
    is_rough: bool = False  # A search follows, and does the dithering.


@dataclass(frozen=True, repr=False, eq=False)
class SteadyFrame(Mapped):
    """Holds one frame of a clip."""

    ages: Array | None  # on the host: for how many frames each pixel has been left as it was


def steady_frames(
    arrays: Iterator[Any], options: Options, fixed: Palette | None, how: Steadiness
) -> Iterator[SteadyFrame]:
    """Yields each frame's result before it asks for the next frame."""
    backend: Backend | None = None
    painter: _Painter | None = None
    may_move = True
    for array in arrays:
        cancellation.check()
        # The frames so far may have repaid starting a GPU.
        if backend is None or (may_move and backend is backend.host):
            chosen = backends.choose(options, array)
            backend = backend if backend and backend.name == chosen.name else chosen
        while True:
            try:
                # Entered anew for each frame, so that the caller's own device is current between.
                with backend.active():
                    tile = backend.load(array)
                    if painter is None or painter.shape != tile.pixels.shape:
                        painter = _Painter(backend, tile, options, fixed, how)
                    painter.move_to(backend)
                    result = painter.paint(tile, array)
                break
            except (MemoryError, DeviceFault) as error:
                backend = backends.after_failure(options, backend, array, error)
                painter, may_move = None, False
        yield result


class _Painter:
    """Holds the state of a run of frames of one shape."""

    def __init__(
        self,
        backend: Backend,
        frame: Tile,
        options: Options,
        fixed: Palette | None,
        how: Steadiness,
    ) -> None:
        self.shape = frame.pixels.shape
        self._backend, self._options, self._how = backend, options, how
        self._count = lambda how: self._backend.histogram(self._state.reference, how)
        self._scene = None
        if not fixed:
            self._scene = Scene(backend, self._count, self.shape, options, how.keeps_places_free)
        self._wide = (len(fixed.colors) if fixed else options.colors) > 256
        self._state: FrameState = backend.new_frame_state(
            frame, np.uint16 if self._wide else np.uint8
        )
        self._fixed = fixed
        self._palette: Palette | None = None
        self._frames, self._flats = 0, np.zeros(FLATS, np.uint32)

    def move_to(self, backend: Backend) -> None:
        """Goes on with the same pixels and palette on another back end, from one on the host."""
        if backend is self._backend:
            return
        self._backend = backend
        self._state = backend.take_over(self._state)
        if self._scene:
            self._scene.backend = backend
        if self._palette:
            self._adopt(self._palette)

    def paint(self, frame: Tile, source: Any) -> SteadyFrame:
        backend, state = self._backend, self._state
        changed = frame.size
        if self._palette:
            tolerance = (
                0 if self._how.keeps_exact and self._palette.is_exact else self._how.tolerance
            )
            changed = backend.compare(state, frame, tolerance, self._flats)
        if changed:
            if not self._fixed or self._fixed.locks_even_areas:
                self._state = state._replace(
                    reference=analyzed(backend, state.reference, PHOTO_STEP)
                )
            palette, self._sample = self._next_palette(changed / frame.size)
            if palette is not self._palette or (self._fixed and self._frames % _FLATS_EVERY == 0):
                flats = flat_colors(self._sample)[:FLATS]
                self._flats = np.pad(flats, (0, FLATS - len(flats)))
            if palette is not self._palette:
                self._adopt(palette)
            self._mapper.paint(self._state)
        assert self._palette is not None
        self._frames += 1
        indices = backend.deliver(self._state.indices.copy(), source)
        ages = to_host(self._state.age).copy() if self._how.gives_ages else None
        return SteadyFrame(indices, self._palette, self._sample, self.shape[2], backend.name, ages)

    def _next_palette(self, changed_share: float) -> tuple[Palette, Cells]:
        if self._scene:
            used = functools.partial(self._backend.used_entries, self._state)
            return self._scene.follow(changed_share, self._frames, used)
        assert self._fixed is not None
        self._fixed = self._fixed.with_transparent(self._count, self.shape[2])
        return self._fixed, take_sample(self._count, self._state.reference.size)

    def _adopt(self, palette: Palette) -> None:
        if len(palette.colors) > 256 and not self._wide:
            self._wide = True
            self._state = FrameState(
                self._state.reference, self._state.age, self._state.indices.astype(np.uint16)
            )
        if self._palette is not None:
            old = self._palette.colors
            stale = np.ones(len(old), np.bool_)
            stale[: len(palette.colors)] = old[: len(palette.colors)] != palette.colors[: len(old)]
            if stale.any():
                self._backend.expire(self._state, stale)
        self._palette = palette
        target_of = palette.rough_target if self._how.is_rough else palette.target
        target = target_of(self._options, self._wide)
        self._mapper = backends.mapper(self._backend, target, palette.is_shared)
