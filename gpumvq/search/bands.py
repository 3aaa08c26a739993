"""Divides a picture into the bands that the search by LZW takes at once."""

import itertools
import math

# Each band begins with an empty dictionary, which costs bytes, and most in text. So their number
# grows only with the picture's side: there is one up to 640×360, and there are 12 at 1080p.
_UNDIVIDED_SIDE, _SIDE_A_PAIR = 330, 170
_LEAST_ROWS = 32  # A band also searches some rows above it, which must not be most of its work.
# Of many bands, the last are thinner, so that the threads end together. These are in proportion.
_USUAL_HEIGHT, _LAST_HEIGHTS = 4, [3, 2, 1, 1]


def bands_of(shape: tuple[int, ...]) -> tuple[range, ...]:
    """Returns each band's rows. They follow the size alone, and never the number of threads."""
    height, width = shape
    # An even number keeps two cores busy to the end.
    side = math.isqrt(height * width)
    pairs = min((side - _UNDIVIDED_SIDE) // _SIDE_A_PAIR, height // _LEAST_ROWS // 2)
    count = max(1, 2 * pairs)
    last = _LAST_HEIGHTS if count >= 2 * len(_LAST_HEIGHTS) else []
    ends = list(itertools.accumulate([_USUAL_HEIGHT] * (count - len(last)) + last))
    tops = [height * end // ends[-1] for end in [0, *ends]]
    return tuple(itertools.starmap(range, itertools.pairwise(tops)))
