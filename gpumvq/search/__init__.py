"""The search for a small file: pixels are chosen for the least seen error plus λ times their bits.

The kernels are in kernels/search/. This file decides whether to search, and how hard.
"""

from gpumvq.color import among
from gpumvq.errors import BackendError
from gpumvq.frozen import frozen
from gpumvq.machine import extension, why_no_extension
from gpumvq.options import LOSSY, SearchOptions
from gpumvq.palette import Palette
from gpumvq.palette.mapped import Mapped


@frozen
class Effort:
    rows: int  # how far up a match is looked for, and how far to each side
    columns: int
    settlings: int  # how often the palette is moved to suit the pixels
    rounds: int  # how often the pixels are chosen


EFFORTS = {
    2: Effort(8, 2, 1, 1),
    3: Effort(8, 4, 2, 1),
    4: Effort(16, 12, 2, 1),
    5: Effort(32, 24, 3, 2),
}
USUAL_EFFORT = 3
# With no effort given, the pixels that are not of a flat colour decide, since only they take time.
# A screenshot has few. On a large photo the search would be ten times the rest of the work.
_EFFORT_UP_TO_BUSY_PIXELS = (1_000_000, USUAL_EFFORT), (6_000_000, 2)
_MOST_PIXELS = 40_000_000  # an 8K screen


def check_available(options: SearchOptions) -> None:
    if not extension() and (options.lossy or (options.effort or 1) > 1):
        raise BackendError(
            f"lossy and effort need the search, which is native code: {why_no_extension()}"
        )


def effort_for(options: SearchOptions, pixels: int, mapped: Mapped) -> int:
    if not extension():
        return 1
    if options.effort:
        return options.effort
    sample = mapped.sample.on_host()
    flat = sample.counts[(sample.keys == 0) | among(sample.keys, mapped.palette.undithered)].sum()
    busy = pixels * (1 - flat / sample.counts.sum())
    suited = [effort for most, effort in _EFFORT_UP_TO_BUSY_PIXELS if busy <= most]
    if suited and pixels <= _MOST_PIXELS:
        return suited[0]
    return 2 if options.lossy or options.max_size else 1


def lossy_for(options: SearchOptions, palette: Palette) -> float:
    """0 where the search is to leave the pixels alone."""
    if palette.is_exact or len(palette.colors) > 256:
        return 0
    return LOSSY * is_usual(options) if options.lossy is None else options.lossy


def is_usual(options: SearchOptions) -> bool:
    """Whoever picks a palette, a dither, the plain tree or sRGB wants just those pixels."""
    is_diffused = options.dither == "diffusion" and options.dither_strength != 0
    return is_diffused and not (
        options.palette or options.method == "tree" or options.space == "srgb"
    )
