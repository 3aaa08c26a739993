"""Hues that a small palette lacks. Their pixels take an entry of another hue and show as specks."""

import numpy as np

from gpumvq.backends.points import OutlierLimit
from gpumvq.color import NO_COLORS, UNIT, Array, Colors, metric
from gpumvq.palette.points import WeightedPoints

_FOREIGN = 0.016 * UNIT  # an entry with this much of another hue is seen
_LEAST_SPECKS = 16
_LEAST_PAGE_SHARE = 0.4  # of the two commonest entries
_PLAINLY_FOREIGN = 0.03 * UNIT  # dither needs what is less, to mix a hue
_ENTRIES_PER_HUE = 2  # so the palette grows by half at most


def is_page(pixels: Array) -> bool:
    """By each entry's pixels. A photo errs everywhere, and paper makes a mean error look small."""
    return bool(np.sort(pixels)[-2:].sum() >= _LEAST_PAGE_SHARE * pixels.sum())


def missing_hues(points: WeightedPoints, colors: Colors, room: int) -> Colors:
    """Further entries, each amid the pixels that the worst entry so far shows as specks."""
    added = NO_COLORS
    if not is_page(points.fit(colors).pixels):
        return added
    for _ in range(min(room, len(colors) // _ENTRIES_PER_HUE)):
        fit = points.fit(np.append(colors, added), OutlierLimit(int(_FOREIGN**2)))
        places = points.project(fit.far.colors).astype(np.int64)
        shown = fit.centres[fit.far.centres].astype(np.int64)
        harm = _harm(places, shown) * fit.far.pixels
        # An entry may be too red for some of its pixels, and too green for others.
        is_turned_left = places[:, 1] * shown[:, 2] > places[:, 2] * shown[:, 1]
        groups = 2 * fit.far.centres.astype(np.intp) + is_turned_left
        is_worst = groups == np.bincount(groups, harm, minlength=1).argmax()
        if fit.far.pixels[is_worst & (harm > 0)].sum() < _LEAST_SPECKS:
            break
        middle = np.average(places[is_worst], axis=0, weights=harm[is_worst])
        added = np.append(added, points.metric.colors_of(middle[None]))
    return added


def without_specks(indices: Array, nearest: Array, colors: Colors) -> Array:
    """Pixels go back to their nearest entry if the one that they have is of a foreign hue."""
    places = metric("design").project(colors).astype(np.int64)
    is_foreign = _harm(places[:, None], places) > _PLAINLY_FOREIGN**2 - _FOREIGN**2
    return np.where(is_foreign[nearest, indices], nearest, indices)


def _harm(own: Array, shown: Array) -> Array:
    """By how much the hue that is shown is too foreign. A paler or a stronger one is no speck."""
    along = np.maximum(0, (own[..., 1:3] * shown[..., 1:3]).sum(axis=-1))
    chroma = np.maximum(1, (own[..., 1:3] ** 2).sum(axis=-1))
    foreign = (shown[..., 1:3] ** 2).sum(axis=-1) - along * along // chroma
    return np.maximum(0, foreign - int(_FOREIGN**2))
