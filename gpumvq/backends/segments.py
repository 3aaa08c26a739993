"""Decides how the search by segments divides an image, and where its matches copy from.

kernels/common/segments.h has the terms. All of it follows from the image's size and the effort.
"""

import functools
from typing import NamedTuple

import numpy as np

from gpumvq.color import NDArray, index_bits

TOKEN_PARTS = 512 + 31  # as in kernels/common/tokens.h

# A sheet has a multiple of these. The wider fills AVX-512, but leaves fewer sheets to share out.
_LANES, _WIDE_LANES, _LEAST_WIDE_SHEETS = 16, 32, 4
_LONGEST_SEGMENT = 192  # a row's sites then stay in a core's cache
_WINDOW = 1 << 15  # deflate's
_MOST_ROWS_UP, _MOST_COLUMNS = 12, 12
# The dither of a coarser palette takes longer to settle, and its seams show more.
_LEAST_LEAD_IN, _MOST_LEAD_IN, _COLORS_FOR_MOST = 6, 18, 32
_COUNTING_STRIDE_IF_LARGE = 4  # Its rows have many symbols, and differ little from one to the next.
# Of two copies, the nearer is likelier to fit. A row counts as so many columns, since the copies
# from one row share a distance code, which makes each cheaper. With more, the strips' borders show.
# Where a byte holds several pixels, a row offers too few copies for that to pay.
_ROW_COST, _ROW_COST_IF_PACKED = 2, 1.5


class LayoutHeader(NamedTuple):
    """Names the first words of a layout, as `LayoutHeader` in kernels/common/segments.h does."""

    segments: int
    segment_length: int
    strip_rows: int
    strips_a_sheet: int
    lead_in_rows: int
    counting_stride: int
    literals: int
    copies: int
    runs: int
    rows: int
    side: int


class SegmentLayout(NamedTuple):
    segments: int  # in a row
    segment_length: int
    strip_rows: int
    strips_a_sheet: int
    lead_in_rows: int  # A strip sets out so far above its top.
    counting_stride: int  # The rates are learnt from one row in so many.
    height: int
    width: int
    depth: int
    literal_bits: int  # about what a byte costs as a literal
    literals: int
    copies: tuple[tuple[int, int], ...]  # so many rows up, and columns to the left
    periods: tuple[int, ...]  # Each run repeats so many pixels.

    @staticmethod
    def of(
        shape: tuple[int, int],
        colors: int,
        literals: int,
        copies: int,
        periods: tuple[int, ...],
        lane_pixels: int,
    ) -> "SegmentLayout":
        """Lays out an image.

        `lane_pixels` is about how many pixels one lane searches in a strip.
        """
        height, width = shape
        needed = _divided(width, _LONGEST_SEGMENT)
        is_large = height * width >= _LEAST_WIDE_SHEETS * _WIDE_LANES * lane_pixels
        lanes = _WIDE_LANES if is_large else _LANES
        if needed < lanes:
            segments = 1 << (needed - 1).bit_length()
        else:
            segments = _divided(needed, lanes) * lanes
        length = _divided(width, segments)
        strips_a_sheet = max(1, lanes // segments)
        sheets = _divided(height * length, lane_pixels * strips_a_sheet)
        strip_rows = _divided(height, sheets * strips_a_sheet)
        depth = index_bits(colors)
        return SegmentLayout(
            segments=segments,
            segment_length=length,
            strip_rows=strip_rows,
            strips_a_sheet=strips_a_sheet,
            lead_in_rows=_lead_in_rows(colors),
            counting_stride=_COUNTING_STRIDE_IF_LARGE if is_large else 1,
            height=height,
            width=width,
            depth=depth,
            literal_bits=min(7, (colors ** (8 // depth) - 1).bit_length()),
            literals=min(literals, colors),
            copies=_nearest_places(width, 8 // depth, min(length, _MOST_COLUMNS))[:copies],
            periods=tuple(period for period in periods if _repeats_bytes(period, 8 // depth)),
        )

    @property
    def lanes(self) -> int:
        """Returns the segments that a sheet takes side by side."""
        return self.segments * self.strips_a_sheet

    @property
    def sheet_rows(self) -> int:
        return self.strip_rows * self.strips_a_sheet

    @property
    def sheets(self) -> int:
        return _divided(self.height, self.sheet_rows)

    @property
    def per_byte(self) -> int:
        return 8 // self.depth

    @property
    def pitch(self) -> int:
        """Returns a row's bytes, with that of its filter."""
        return 1 + _divided(self.width, self.per_byte)

    @property
    def reach(self) -> tuple[int, int]:
        """Returns how far the matches go: in rows, and to either side."""
        places = self.places()
        return max(up for up, _ in places), max(abs(left) for _, left in places)

    def places(self) -> list[tuple[int, int]]:
        """Returns where each candidate copies from: the literals, the copies and the runs."""
        runs = [(0, period) for period in self.periods]
        return [*[(0, 0)] * self.literals, *self.copies, *runs]

    def distances(self) -> NDArray[np.int32]:
        """Returns each candidate's distance in bytes, which is 0 for a literal."""
        each = [up * self.pitch + _divided(left, self.per_byte) for up, left in self.places()]
        return np.array(each, np.int32)

    def words(self) -> NDArray[np.int32]:
        """Returns what `segment_job` in kernels/common/segments.h reads."""
        rows, side = self.reach
        header = LayoutHeader(
            segments=self.segments,
            segment_length=self.segment_length,
            strip_rows=self.strip_rows,
            strips_a_sheet=self.strips_a_sheet,
            lead_in_rows=self.lead_in_rows,
            counting_stride=self.counting_stride,
            literals=self.literals,
            copies=len(self.copies),
            runs=len(self.periods),
            rows=rows,
            side=side,
        )
        words = list(header)
        for place, distance in zip(self.places(), self.distances().tolist(), strict=True):
            words += [*place, *_distance_code(max(distance, 1))]
        return np.array(words, np.int32)


def _lead_in_rows(colors: int) -> int:
    return max(_LEAST_LEAD_IN, _MOST_LEAD_IN * _COLORS_FOR_MOST // max(colors, _COLORS_FOR_MOST))


def _repeats_bytes(period: int, per_byte: int) -> bool:
    """Returns whether a run of that period is a match of whole bytes."""
    return period % per_byte == 0 or per_byte % period == 0


@functools.lru_cache(maxsize=16)
def _nearest_places(width: int, per_byte: int, side: int) -> tuple[tuple[int, int], ...]:
    """Returns the places above that deflate reaches at a whole number of bytes, nearest first."""
    pitch = 1 + _divided(width, per_byte)
    places = [
        (up, left)
        for up in range(1, _MOST_ROWS_UP + 1)
        for left in range(-side, side + 1)
        if left % per_byte == 0 and 0 < up * pitch + left // per_byte <= _WINDOW
    ]
    row_cost = _ROW_COST if per_byte == 1 else _ROW_COST_IF_PACKED
    return tuple(sorted(places, key=lambda place: (row_cost * place[0]) ** 2 + place[1] ** 2))


def _distance_code(distance: int) -> tuple[int, int]:
    """Returns a distance's code and its number of extra bits, by RFC 1951."""
    extra_bits = max(0, (distance - 1).bit_length() - 2)
    return 2 * extra_bits + ((distance - 1) >> extra_bits), extra_bits


def _divided(total: int, each: int) -> int:
    """Divides, and rounds up."""
    return -(-total // each)
