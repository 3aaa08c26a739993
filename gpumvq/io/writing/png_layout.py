"""Lists the ways in which PNG can hold the same pixels, and picks the smallest."""

from typing import NamedTuple

import numpy as np

from gpumvq.color import Array, count_entries, index_bits, look_up, pack, unpack
from gpumvq.io.picture import Indexed
from gpumvq.io.png_chunks import GREY, GREY_ALPHA, INDEXED, RGB, RGBA
from gpumvq.io.writing.zlib_stream import trial_size
from gpumvq.palette import display_order
from gpumvq.scanlines import packed_rows

_NONE, _SUB, _UP, _PAETH = 0, 1, 2, 4
_BY_ROW = 5  # This is no filter of PNG's. Each row takes the one that leaves it the least.
_NEAR_STEP, _LEAST_NEAR_SHARE = 6, 0.4  # Prediction pays only where the numbers step so gently.
_NO_PALETTE = np.empty((0, 4), np.uint8)
TINY_PIXELS = 64 * 64  # In so few, the palette may take more bytes than it saves.
_TRIAL_STRIPS, _TRIAL_BYTES = 4, 1 << 15  # each


class PngLayout(NamedTuple):
    indices: Array
    kind: int
    depth: int
    palette: Array  # K×4, as it is written; empty unless the kind is indexed
    samples: Array | None = None  # what is stored for each index, if not the index itself
    filter: int = _NONE

    def rows(self, top: int, bottom: int) -> Array:
        """Returns those rows' bytes. Each row begins with its filter's number."""
        first = max(0, top - (self.filter > _SUB))
        values = self.indices[first:bottom]
        values = values if self.samples is None else look_up(self.samples, values)
        step = values[0, 0].size
        rows = packed_rows(values.reshape(len(values), -1), self.depth)
        if self.filter == _BY_ROW:
            _filter_by_row(rows, step)
        elif self.filter:
            rows[:, 1:] -= _predicted(rows[:, 1:], step, self.filter)
            rows[:, 0] = self.filter
        return rows[top - first :]


def plain_layout(picture: Indexed) -> PngLayout:
    """Returns the palette as it is, at the fewest bits."""
    palette = np.column_stack([picture.palette[:, :3], picture.alphas])
    if len(palette) <= 256:
        return PngLayout(picture.indices, INDEXED, index_bits(len(palette)), palette)
    return true_color_layout(picture, may_be_grey=False)


def true_color_layout(picture: Indexed, may_be_grey: bool) -> PngLayout:
    """Lays out each pixel's own levels, with no palette."""
    levels = unpack(pack(picture.palette))
    has_alpha = picture.alphas.min() < 255
    if may_be_grey and is_grey(levels):
        kind, channels = (GREY_ALPHA, [0, 3]) if has_alpha else (GREY, [0])
    else:
        kind, channels = (RGBA, [0, 1, 2, 3]) if has_alpha else (RGB, [0, 1, 2])
    return PngLayout(
        picture.indices, kind, 8, _NO_PALETTE, np.ascontiguousarray(levels[:, channels])
    )


def grey_layout(picture: Indexed, depth: int | None = None) -> PngLayout:
    """Lays out a grey palette at the fewest bits that hold its levels, or at a given depth."""
    levels = picture.palette[:, 1]
    depth = depth or next(bits for bits in (1, 2, 4, 8) if not (levels % _grey_step(bits)).any())
    return PngLayout(
        picture.indices, GREY, depth, _NO_PALETTE, levels // np.uint8(_grey_step(depth))
    )


def _grey_step(depth: int) -> int:
    return 255 // (2**depth - 1)


def is_grey(levels: Array) -> bool:
    """Returns whether all the colours or pixels are grey."""
    return all(np.array_equal(levels[..., 0], levels[..., channel]) for channel in (1, 2))


def indexed_layouts(picture: Indexed, keeps_palette: bool) -> list[PngLayout]:
    """Returns the likeliest layout first. If the numbers may change, the last is by lightness."""
    return [plain_layout(picture)] if keeps_palette else _without_unused(picture)


def smallest_layout(layouts: list[PngLayout]) -> PngLayout:
    """Returns the layout and the row filter that pack best.

    The filters that a layout is tried with follow from its numbers alone. So a second run, which
    finds those numbers in the file, comes to the same choice.
    """
    candidates = [layout._replace(filter=way) for layout in layouts for way in _filters_for(layout)]
    # Without a filter, one order of the entries packs about as well as another.
    candidates[1:] = [one for one in candidates[1:] if one.filter or one.kind != INDEXED]
    return min(candidates, key=_estimate) if len(candidates) > 1 else candidates[0]


def _filters_for(layout: PngLayout) -> tuple[int, ...]:
    if layout.depth < 8:
        return (_NONE,)
    if layout.kind not in (INDEXED, GREY):
        is_tiny = layout.indices.size <= TINY_PIXELS
        return (_NONE, _BY_ROW, _SUB, _UP, _PAETH) if is_tiny else (_NONE, _BY_ROW)
    numbers = layout.indices[:: max(1, len(layout.indices) // 16)]
    numbers = numbers if layout.samples is None else layout.samples.take(numbers)
    steps = abs(np.diff(numbers.astype(np.int16)))
    far = np.count_nonzero(steps > _NEAR_STEP)
    is_smooth = far <= (1 - _LEAST_NEAR_SHARE) * np.count_nonzero(steps)
    return (_NONE, _SUB, _UP, _PAETH, _BY_ROW) if is_smooth else (_NONE,)


def _without_unused(picture: Indexed) -> list[PngLayout]:
    """Returns one layout with the commonest entries first, and one in order of lightness."""
    counts = count_entries(picture.indices, len(picture.palette))
    counts[list(picture.kept)] += 1
    colors, merged = np.unique(pack(picture.palette[counts > 0]), return_inverse=True)
    places = np.zeros(len(counts), np.intp)
    places[counts > 0] = merged
    palette = colors.astype("<u4").view(np.uint8).reshape(-1, 4)
    if len(colors) > 256:
        return [plain_layout(picture)]

    def ordered(order: Array) -> PngLayout:
        samples = np.argsort(order).astype(np.uint8)[places]
        return PngLayout(picture.indices, INDEXED, index_bits(len(order)), palette[order], samples)

    # Entries that are as common get codes as long, and runs of those shorten deflate's header.
    alphas = palette[:, 3]
    by_count = ordered(
        np.lexsort((-np.bincount(merged, counts[counts > 0]), alphas == 255, alphas > 0))
    )
    return [by_count, ordered(display_order(colors))]


def _estimate(layout: PngLayout) -> float:
    height = len(layout.indices)
    translucent = int(np.count_nonzero(layout.palette[:, 3] < 255))
    tables = (
        3 * len(layout.palette) + translucent + 12 * (bool(translucent) + (layout.kind == INDEXED))
    )
    if layout.indices.size <= TINY_PIXELS:
        return tables + trial_size(layout.rows(0, height))
    rows = min(-(-height // _TRIAL_STRIPS), max(8, _TRIAL_BYTES // layout.indices.shape[1]))
    tops = range(0, height, max(rows, height // _TRIAL_STRIPS))
    trial = np.concatenate([layout.rows(top, top + rows) for top in tops])
    return tables + trial_size(trial) * height / len(trial)


def _filter_by_row(rows: Array, step: int) -> None:
    ways = np.array([_NONE, _SUB, _UP, _PAETH], np.uint8)
    plain = rows[:, 1:]
    filtered = np.stack([plain, *(plain - _predicted(plain, step, way) for way in ways[1:])])
    sizes = abs(filtered.view(np.int8)).view(np.uint8)  # Signed, 128 would stay negative.
    best = sizes.sum(axis=2, dtype=np.uint32).argmin(axis=0)
    rows[:, 1:] = filtered[best, np.arange(len(rows))]
    rows[:, 0] = ways[best]


def _predicted(rows: Array, step: int, filter: int) -> Array:
    padded = np.zeros((len(rows) + 1, rows.shape[1] + step), np.uint8)
    padded[1:, step:] = rows
    left, up, corner = padded[1:, :-step], padded[:-1, step:], padded[:-1, :-step]
    if filter != _PAETH:
        return left if filter == _SUB else up
    across, down = left.astype(np.int16) - corner, up.astype(np.int16) - corner
    to_left, to_up, to_corner = abs(down), abs(across), abs(across + down)
    # These wrap around to one side or the other. `np.where` would branch, and mostly guess wrong.
    above = corner + (up - corner) * (to_up <= to_corner)
    return above + (left - above) * (to_left <= np.minimum(to_up, to_corner))
