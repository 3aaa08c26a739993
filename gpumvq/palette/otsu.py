"""Finds Otsu's threshold for many marginals at once."""

import itertools

import numpy as np

from gpumvq.color import Array

_BINS_AT_ONCE = 1 << 14  # The arrays for so many stay in a core's cache.


def otsu_thresholds(marginals: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Finds Otsu's threshold for marginals laid end to end, none of them empty.

    Returns for each the squared error removed; its mean; and three bins, which are the last below
    the cut (the lowest of equals) and the first and last occupied. With one, the gain is 0.
    """
    if len(marginals) < 2 * _BINS_AT_ONCE:
        return _thresholds(marginals, starts)
    firsts = starts.searchsorted(np.arange(0, len(marginals), _BINS_AT_ONCE))
    edges = np.append(starts, len(marginals))
    parts = [
        _thresholds(marginals[edges[first] : edges[stop]], starts[first:stop] - edges[first])
        for first, stop in itertools.pairwise([*firsts.tolist(), len(starts)])
        if first < stop
    ]
    gains, means, bins = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
    return gains, means, bins


def _thresholds(marginals: Array, starts: Array) -> tuple[Array, Array, Array]:
    # Only occupied bins are scored: an empty one ties with the bin before it.
    occupied = (marginals != 0).nonzero()[0]
    places = np.empty((3, len(starts)), np.intp)
    places[1] = first_places = occupied.searchsorted(starts)
    last_places = places[2]
    last_places[:-1] = first_places[1:]
    last_places[-1] = len(occupied)
    sizes = last_places - first_places
    last_places -= 1
    bins = occupied - starts.repeat(sizes)
    weights = marginals.take(occupied)
    sum0, total_sums = _running_sums(weights * bins, first_places, last_places, sizes)
    n0, totals = _running_sums(weights, first_places, last_places, sizes)
    gains = _between_class_variance(n0, sum0, totals.repeat(sizes), total_sums.repeat(sizes))
    best = np.maximum.reduceat(gains, first_places)
    winners = (gains == best.repeat(sizes)).nonzero()[0]
    places[0] = winners[winners.searchsorted(first_places)]
    return best, total_sums / totals, bins.take(places)


def _running_sums(values: Array, firsts: Array, lasts: Array, sizes: Array) -> tuple[Array, Array]:
    """Returns the sums within each marginal so far, and their totals. It overwrites `values`."""
    first_values = values.take(firsts)
    # The sum over all the marginals may wrap around, which leaves its differences right.
    values.cumsum(out=values)
    values -= (values.take(firsts) - first_values).repeat(sizes)
    running = values.astype(np.float64)
    return running, running.take(lasts)


def _between_class_variance(n0: Array, sum0: Array, n: Array, total_sum: Array) -> Array:
    """Returns n0·n1 / n · (mean0 − mean1)², for n0 pixels below a cut and n1 above.

    It is multiplied out as (sum0·n − total_sum·n0)² / (n1·n0·n), so that an empty upper side needs
    no special case. It works in place, since new arrays would take as long as the arithmetic.
    """
    sum0 *= n
    total_sum *= n0
    sum0 -= total_sum
    sum0 *= sum0
    divisor = np.subtract(n, n0, out=total_sum)
    divisor *= n0
    divisor *= n
    sum0 /= np.maximum(divisor, 1, out=divisor)
    return sum0
