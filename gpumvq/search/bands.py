"""Divides a picture into the bands that the search by LZW takes at once."""

import itertools
import math

# Each band begins with an empty dictionary, which costs bytes, and most in text. So their number
# grows only with the picture's side: there is one up to 640×360, and there are 12 at 1080p.
_UNDIVIDED_SIDE, _SIDE_A_PAIR = 330, 170
_LEAST_ROWS = 32  # A band also searches some rows above it, which must not be most of its work.


def bands_of(shape: tuple[int, ...]) -> tuple[range, ...]:
    """Returns each band's rows. They follow the size alone, and never the number of threads."""
    height, width = shape
    # An even number keeps two cores busy to the end.
    side = math.isqrt(height * width)
    pairs = min((side - _UNDIVIDED_SIDE) // _SIDE_A_PAIR, height // _LEAST_ROWS // 2)
    count = max(1, 2 * pairs)
    tops = [height * number // count for number in range(count + 1)]
    return tuple(itertools.starmap(range, itertools.pairwise(tops)))
