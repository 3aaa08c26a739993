"""Measures the quality level, 0 to 100, on a scale fitted to pngquant's."""

import numpy as np

from gpumvq.backends.cells import Cells, Histogram
from gpumvq.backends.protocol import Backend
from gpumvq.color import UNIT, Colors, isin, metric
from gpumvq.palette import Palette
from gpumvq.palette.flats import flat_colors

# Root mean square error, in thousandths of the distance from black to white, at each level.
# benchmarks/calibrate.py sets what follows from these beside pngquant's own choices.
_LEVELS = (0, 1, 10, 20, 30, 40, 50, 60, 65, 70, 80, 90, 100)
_ERRORS = (60, 45, 27, 23.5, 21.3, 19.4, 17.6, 15.6, 14.5, 12.4, 8.4, 5.8, 0)
_COLORS_AN_ERROR = 2.2  # Halving the error takes about 2 to this power times the colours.


def rms_error(backend: Backend, cells: Cells, colors: Colors) -> float:
    """Returns the error before dithering, leaving out transparent pixels and exact flat colours."""
    flats, sample, host = flat_colors(cells), cells.on_host(), backend.host
    judged = ~isin(sample.keys, flats[isin(flats, colors)])
    rest = Histogram(sample.keys[judged], sample.fields[:, judged])
    points = host.point_set(rest, metric("design"), by_importance=False)
    distances = points.nearest(host.project(colors, metric("design")))[1]
    total = (distances * (1.0 * rest.visible().counts)).sum()
    return float(np.sqrt(total / max(1, rest.census.visible_pixels)) * 1000 / UNIT)


def likely_size(size: int, own_level: int, wanted: float) -> int:
    """Returns about how many colours reach the wanted level, given the level of so many."""
    own_error, wanted_error = np.interp([own_level + 0.5, min(wanted, 99.5)], _LEVELS, _ERRORS)
    return round(size * (own_error / wanted_error) ** _COLORS_AN_ERROR)


def level(backend: Backend, sample: Cells, palette: Palette) -> int:
    if palette.is_exact:
        return 100
    error = rms_error(backend, sample, palette.colors)
    return int(np.interp(error, _ERRORS[::-1], _LEVELS[::-1]))
