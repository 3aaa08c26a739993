"""The quality level, 0 to 100, on a scale fitted to pngquant's."""

import numpy as np

from gpumvq.backends.protocol import Backend, Histogram
from gpumvq.backends.tables import search_list
from gpumvq.color import OPAQUE, UNIT, Colors, among, metric
from gpumvq.palette import Palette
from gpumvq.palette.flats import flat_colors

# Root mean square error, in thousandths of the distance from black to white, at each level.
# benchmarks/calibrate.py sets what follows from these beside pngquant's own choices.
_LEVELS = (0, 1, 10, 20, 30, 40, 50, 60, 65, 70, 80, 90, 100)
_ERRORS = (60, 45, 27, 23.5, 21.3, 19.4, 17.6, 15.6, 14.5, 12.4, 8.4, 5.8, 0)


def rms_error(backend: Backend, sample: Histogram, colors: Colors) -> float:
    """The error before dithering, leaving out transparent pixels and exact flat colours."""
    flats = flat_colors(sample)[0]
    judged = (sample.keys != 0) & ~among(sample.keys, flats[among(flats, colors)])
    entries, total = backend.project(colors, metric("design")), 0.0
    for opaque in (False, True):
        chosen = judged & ((sample.keys >= OPAQUE) == opaque)
        if chosen.any():
            counts, points = (
                sample.counts[chosen],
                backend.project(sample.keys[chosen], metric("design")),
            )
            search = search_list(entries, colors >= OPAQUE if opaque else None)
            total += (backend.point_set(points, counts).nearest(search)[1] * (1.0 * counts)).sum()
    return float(np.sqrt(total / max(1, sample.counts[judged].sum())) * 1000 / UNIT)


def level(backend: Backend, sample: Histogram, palette: Palette) -> int:
    if palette.is_exact:
        return 100
    error = rms_error(backend, sample, palette.colors)
    return int(np.interp(error, _ERRORS[::-1], _LEVELS[::-1]))
