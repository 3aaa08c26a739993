"""Steady frames: a pixel is repainted only when it changes, and a palette only when it must."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq import backends, stages
from gpumvq.backends.protocol import Backend, Band, Cells, Film
from gpumvq.io.picture import Metadata
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.result import Result
from gpumvq.scene import Scene
from gpumvq.survey import take_probe


def steady_frames(
    arrays: Iterator[Any], options: Options, fixed: Palette | None, tolerance: int
) -> Iterator[Result]:
    first = list(itertools.islice(arrays, 1))
    if not first:
        return
    backend = backends.choose(options, first[0])
    taken: list[Any] = []  # read from the source and not yet answered

    def unanswered(again: list[Any]) -> Iterator[Any]:
        while again or (again := list(itertools.islice(arrays, 1))):
            taken.append(again.pop(0))
            yield taken[-1]

    while True:
        loaded, painter = backend.load_each(unanswered(first)), None
        try:
            while True:
                # Entered anew for each frame, so that the caller's own device is current between.
                with backend.active():
                    array, band = next(loaded, (None, None))
                    if band is None:
                        return
                    if painter is None or painter.shape != band.pixels.shape:
                        painter = _Painter(backend, band, options, fixed, tolerance)
                    result = painter.paint(band, array)
                del taken[0]
                yield result
        except MemoryError as error:
            backend = backends.after_memory_error(options, backend, error)
            first = taken + first
            taken.clear()


class _Painter:
    """The state of a run of frames of one shape."""

    def __init__(
        self, backend: Backend, frame: Band, options: Options, fixed: Palette | None, tolerance: int
    ) -> None:
        self.shape = frame.pixels.shape
        self._backend, self._options, self._tolerance = backend, options, tolerance
        self._count = lambda how: backend.histogram(self._film.anchor, how)
        self._scene = None if fixed else Scene(backend, self._count, frame.size, options)
        self._wide = (len(fixed.colors) if fixed else options.colors) > 256
        self._film: Film = backend.new_film(frame, np.uint16 if self._wide else np.uint8)
        self._fixed = fixed
        self._palette: Palette | None = None
        self._frames = 0

    def paint(self, frame: Band, source: Any) -> Result:
        backend, film = self._backend, self._film
        changed = backend.compare(film, frame, self._tolerance) if self._frames else frame.size
        if changed:
            palette, self._probe = self._next_palette(changed / frame.size)
            if palette is not self._palette:
                self._adopt(palette)
            self._mapper.paint(self._film)
        assert self._palette is not None
        self._frames += 1
        indices = backend.deliver(self._film.indices.copy(), source)
        channels = self.shape[2]
        return stages.make_result(
            indices, self._palette, self._probe, channels, self._options, backend.name, Metadata()
        )

    def _next_palette(self, changed_share: float) -> tuple[Palette, Cells]:
        if self._scene:
            used = functools.partial(self._backend.used_entries, self._film)
            return self._scene.follow(changed_share, self._frames, used)
        assert self._fixed is not None
        self._fixed = stages.with_transparent(self._fixed, self._count, self.shape[2])
        return self._fixed, take_probe(self._count, self._film.anchor.size)

    def _adopt(self, palette: Palette) -> None:
        if len(palette.colors) > 256 and not self._wide:
            self._wide = True
            self._film = Film(
                self._film.anchor, self._film.age, self._film.indices.astype(np.uint16)
            )
        if self._palette is not None:
            old = self._palette.colors
            stale = np.ones(len(old), np.bool_)
            stale[: len(palette.colors)] = old[: len(palette.colors)] != palette.colors[: len(old)]
            if stale.any():
                self._backend.expire(self._film, stale)
        self._palette = palette
        self._mapper = self._backend.mapper(palette.target(self._options, self._wide))
