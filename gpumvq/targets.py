"""Searches `lossy` and the number of colours for a file that fits a size or reaches a score."""

import functools
from dataclasses import dataclass

from gpumvq import backends
from gpumvq.backends.arrays import host_bytes, to_host
from gpumvq.backends.protocol import Host
from gpumvq.color import Array
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.reading.source import open_picture
from gpumvq.io.writing import formats
from gpumvq.options import LOSSY
from gpumvq.options.rules import in_units
from gpumvq.prepared import Compressed, PreparedImage
from gpumvq.progress import ProgressCallback, ignore_progress
from gpumvq.scoring import LEAST_SIDE
from gpumvq.search.budget import SizeSteps, fit_size, least_that_fits
from gpumvq.search.plan import Plan

# Past this lossy, fewer colours cost a photo less than more λ does. A graphic turns at the default.
_FEWER_COLORS_FROM = 70
_SHORTFALL_SLOPE = 0.022  # The logarithm of 100 less the score rises by about this in a step.
_LEAST_SHORTFALL = 0.5  # Above 99.5, a score says little about how far off the target is.
_CLOSE_ENOUGH, _FINEST_STEP = 0.9, 3


class _Settings:
    """Prepares an image once for each number of colours."""

    def __init__(self, usual: PreparedImage, fewer_colors_from: float) -> None:
        colors = usual.palette.colors
        self._usual = usual
        self._by_colors = {len(colors): usual}
        # Each kept colour takes an entry, as do transparent and opaque.
        needed = len(usual.options.kept_colors) + 1 + (not colors.all())
        self.steps = SizeSteps(
            most_colors=len(colors),
            fewest_colors=len(colors) if usual.palette.is_shared else min(len(colors), needed),
            least_lossy=usual.options.lossy or 0,
            usual_lossy=LOSSY if usual.plan.searches(usual.palette) else 0,
            searches=usual.plan.effort > 1,
            fewer_colors_from=fewer_colors_from,
        )

    def at(self, colors: int, lossy: float) -> tuple[PreparedImage, Plan]:
        if colors not in self._by_colors:
            self._by_colors[colors] = self._usual.with_colors(colors)
        prepared = self._by_colors[colors]
        # The search costs an exact picture less than fewer colours would.
        return prepared, prepared.plan.at(lossy)._replace(keeps_exact=False)


def file_within_size(usual: PreparedImage, limit: int, on_progress: ProgressCallback) -> Compressed:
    """Returns the best file of at most so many bytes."""
    settings = _Settings(usual, _FEWER_COLORS_FROM)

    def file_at(colors: int, lossy: float) -> Compressed:
        prepared, plan = settings.at(colors, lossy)
        return prepared.file(plan, on_progress)

    best = fit_size(file_at, lambda file: len(file.data), limit, settings.steps)
    if len(best.data) > limit:
        raise OptionError(
            f"the image does not fit max_size, {in_units(limit)}: "
            f"the smallest that it gets is {len(best.data)} bytes; to scale it down, set width"
        )
    return best


@dataclass(frozen=True)
class _Scored:
    prepared: PreparedImage
    plan: Plan
    pixels: Indexed
    score: float
    step: float


def file_with_score(
    usual: PreparedImage, target: float, on_progress: ProgressCallback
) -> Compressed:
    """Returns the smallest file that is found to reach the score, or else the one that is best."""
    settings = _Settings(usual, _FEWER_COLORS_FROM if usual.plan.is_photo else LOSSY)
    steps, host = settings.steps, backends.cpu(usual.options.threads)
    source = host_bytes(open_picture(usual.picture, usual.options.max_pixels, to_srgb=True).pixels)
    scores: dict[tuple[int, float], float] = {}
    best: list[_Scored] = []

    def shortfall_at(fineness: float) -> float:
        step = steps.last - fineness
        setting = steps.at(step)
        if setting not in scores:
            prepared, plan = settings.at(*setting)
            pixels = prepared.choose_pixels(plan, on_progress)
            scores[setting] = score = _score(host, source, pixels)
            found = _Scored(prepared, plan, pixels, score, step)
            best[:] = [max([*best, found], key=lambda one: (min(one.score, target), one.step))]
        return max(100 - scores[setting], min(_LEAST_SHORTFALL, (100 - target) / 2), 1e-9)

    start = steps.last - min(LOSSY * steps.searches, steps.last)
    search = functools.partial(least_that_fits, slope=_SHORTFALL_SLOPE, close_enough=_CLOSE_ENOUGH)
    search(shortfall_at, max(100 - target, 1e-9), 0, start, steps.last, finest=_FINEST_STEP)
    (found,) = best
    files = [
        found.prepared.write(found.plan, found.pixels, ignore_progress)._replace(score=found.score)
    ]
    if usual.palette.is_exact:
        files.insert(0, usual.file(usual.plan.at(0), ignore_progress)._replace(score=100))
    return min(files, key=lambda file: (-min(file.score or 0, target), len(file.data)))


def _score(host: Host, source: Array, pixels: Indexed) -> float:
    """Scores the picture in sRGB. One that is too small for that is enlarged first."""
    shown = formats.in_srgb(pixels._replace(indices=to_host(pixels.indices))).to_array()
    pair = [source, shown]
    for axis in (0, 1):
        if source.shape[axis] < LEAST_SIDE:
            pair = [image.repeat(LEAST_SIDE, axis) for image in pair]
    return host.score(*pair)
