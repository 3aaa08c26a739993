"""Shares an image among threads for the searches in kernels/search/."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from gpumvq import _native
from gpumvq.backends.native.sheets import SheetSearch
from gpumvq.backends.protocol.search import (
    GRADIENT_FIELDS,
    Beam,
    Box,
    LookAhead,
    PerceptualModel,
    SearchInput,
)
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.backends.tables import ColorSet, perception_words
from gpumvq.color import Array, Colors, NDArray, code_bits
from gpumvq.progress import ProgressCallback, run_in_parallel

_STEP_PIXELS = 1 << 18  # The search by LZW takes so many between two reports of its progress.
_LEAD_IN_ROWS = 2
_EVEN = np.empty(0, np.uint8)


def native_model(model: PerceptualModel) -> _native.PerceptualModel:
    return _native.PerceptualModel(perception_words(), model.feedback, model.scale, model.lean)


def shaded_palette(search_input: SearchInput) -> _native.ShadedPalette:
    return _native.ShadedPalette(native_model(search_input.model), search_input.colors)


@functools.lru_cache(maxsize=2)
def _lzw_palette(model: PerceptualModel, colors: bytes) -> _native.LzwPalette:
    """Returns the entries' shades and neighbours, which serve a clip for many frames."""
    return _native.LzwPalette(native_model(model), np.frombuffer(colors, np.uint32))


def updated_palette(search_input: SearchInput, steps: NDArray[np.int64]) -> Colors:
    colors = search_input.colors.copy()
    native_model(search_input.model).update_palette(steps, colors)
    return colors


class NativeSearcher:
    updated_palette = staticmethod(updated_palette)

    def __init__(self, tile: Tile, pinned: Colors, threads: int) -> None:
        self._tile = tile
        self._pinned = ColorSet.of(pinned)
        self._threads = threads

    def gradient(self, search_input: SearchInput, patches: int, shift: int) -> NDArray[np.int64]:
        sums = np.zeros((len(search_input.colors), GRADIENT_FIELDS), np.int64)
        source = self._source(search_input)
        source.measure_gradient(
            search_input.indices, search_input.colors, patches, shift, sums, self._threads
        )
        return sums

    def deflate_by_segments(
        self, search_input: SearchInput, layout: SegmentLayout, on_progress: ProgressCallback
    ) -> list[bytes]:
        return self._sheets(search_input, layout).deflate(self._threads, on_progress)

    def choose_by_segments(
        self, search_input: SearchInput, layout: SegmentLayout, on_progress: ProgressCallback
    ) -> None:
        self._sheets(search_input, layout).choose(self._threads, on_progress)

    def lzw(
        self,
        search_input: SearchInput,
        clear: int,
        shown: Colors,
        beams: list[Beam],
        bands: tuple[range, ...],
        on_progress: ProgressCallback,
    ) -> bytes:
        colors, indices = search_input.colors, search_input.indices
        source, bits = self._source(search_input), code_bits(len(colors))
        step = max(1, _STEP_PIXELS // indices.shape[1])
        palette = _lzw_palette(search_input.model, colors.tobytes())
        jobs = list(itertools.product(bands, beams))
        # The first beam works in place, so what the others read is copied beforehand. So are the
        # rows that a band sets out from, which the band above replaces.
        lead_ins, planes = {}, {}
        for band, beam in jobs:
            above = slice(max(0, band.start - _LEAD_IN_ROWS), band.start)
            lead_ins[band, beam] = indices[above].copy(), shown[above].copy()
            own = indices[band.start : band.stop], shown[band.start : band.stop]
            planes[band, beam] = own if beam is beams[0] else (own[0].copy(), own[1].copy())
        coded: dict[tuple[range, Beam], _native.LzwBand] = {}

        def search_band(job: tuple[range, Beam]) -> Iterator[float]:
            band, beam = job
            parser = _native.LzwParse(palette, clear, bits, beam.states, beam.keeps, beam.reuses)
            if count := len(lead_ins[job][0]):
                parser.parse(source, band.start - count, count, *lead_ins[job])
                parser.forget_codes()
            for top in range(0, len(band), step):
                rows = min(step, len(band) - top)
                rest = planes[job][0][top:], planes[job][1][top:]
                parser.parse(source, band.start + top, rows, *rest)
                yield rows / len(band)
            coded[job] = parser.finish(band.stop == len(indices))

        run_in_parallel(search_band, jobs, self._threads, on_progress)
        best = [min(((band, b) for b in beams), key=lambda job: coded[job].bits) for band in bands]
        for band, beam in best:
            if beam is not beams[0]:
                rows = slice(band.start, band.stop)
                indices[rows], shown[rows] = planes[band, beam]
        return _native.join_lzw_bands([coded[job] for job in best], bits)

    def _sheets(self, search_input: SearchInput, layout: SegmentLayout) -> SheetSearch:
        palette = shaded_palette(search_input)
        return SheetSearch(self._source(search_input), palette, search_input.indices, layout)

    def _source(self, search_input: SearchInput) -> _native.Source:
        pinned = self._pinned
        model = native_model(search_input.model)
        shares = _EVEN if search_input.shares is None else search_input.shares
        return _native.Source(
            self._tile.pixels,
            self._tile.importance,
            shares,
            pinned.slots,
            pinned.multiplier,
            pinned.shift,
            model,
        )


def find_repeats(tile: Tile, pinned: Colors) -> tuple[int, Array]:
    """Returns how many pixels repeat another, and for each pixel the first that it repeats."""
    first_copies = np.empty(tile.shape, np.uint32)
    table = ColorSet.of(pinned)
    repeated = _native.find_repeats(
        tile.pixels, tile.importance, table.slots, table.multiplier, table.shift, first_copies
    )
    return repeated, first_copies


def look_ahead(
    frames: list[Array], box: Box, settings: LookAhead, pinned: Colors, threads: int
) -> tuple[Array, Array]:
    means = np.empty(frames[0][box].shape, np.uint8)
    weights = np.empty(means.shape[:2], np.uint8)
    table = ColorSet.of(pinned)
    _native.look_ahead(
        frames,
        box[0].start,
        box[1].start,
        np.array(settings, np.int32),
        table.slots,
        table.multiplier,
        table.shift,
        means,
        weights,
        threads,
    )
    return means, weights
