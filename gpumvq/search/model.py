"""Sets λ for a picture, and moves its palette so as to lessen the distortion."""

import math

import numpy as np

from gpumvq.backends.protocol.mapping import FULL_STRENGTH
from gpumvq.backends.protocol.search import (
    CLOSE_PIXELS,
    CURVATURE,
    DISTORTION,
    FREE_PIXELS,
    PATCH_SIDE,
    PerceptualModel,
    Searcher,
    SearchInput,
)
from gpumvq.color import NO_COLORS, Colors, NDArray, isin
from gpumvq.options import LOSSY, SearchOptions
from gpumvq.palette import DIFFUSION_STRENGTH, Palette
from gpumvq.palette.histogram import shift_for

Gradient = NDArray[np.int64]

# λ is the squared error that a bit is worth. It grows with the distortion that the palette leaves,
# but more slowly, since a nearly exact picture can afford more than its share. Fitted by score.
_USUAL_DISTORTION, _USUAL_LAMBDA, _DISTORTION_POWER = 1000, 325, 0.5
# A small picture is looked at more closely, and has less to save.
_SMALL_PIXELS, _SIZE_POWER = 200_000, 0.29
_LEAST_DISTORTION = 4  # a sixteenth of a level, squared
_EXACT_DISTORTION, _COARSE_DISTORTION = 600, 3000
_LOSSY_OFFSET, _LOSSY_POWER = 12, 2.6  # 1 is better than no search, and 100 is plainly coarse
_EXACT_FEEDBACK = 0.45  # the input has its own dither, and more would only add noise
_MEASURING_SCALE = 5 * 256  # any at which shades keep all their bits
PATCHES = 1024  # That is a thousand pixels an entry. Half as many cost 4% of the bytes.
PATCHES_FOR_LAMBDA = 192  # These are enough for a mean distortion.
_TRUSTED_PIXELS = 200  # An entry with so many in a thin sample takes half a step.
_AXES = slice(3)  # the gradient's fields that move a colour


def pinned_colors(palette: Palette) -> Colors:
    # A given palette's colours are all pinned, and would lock every pixel that has one.
    return NO_COLORS if palette.is_given else palette.pinned


def measuring_model(options: SearchOptions, palette: Palette, lean: int = 0) -> PerceptualModel:
    """Returns a model with no λ yet.

    Its error feedback is as strong as the dither that was asked for.
    """
    target = palette._replace(is_exact=False).target(options)
    strength = min(1, target.strength / FULL_STRENGTH / DIFFUSION_STRENGTH)
    feedback = 0 if target.dither == "none" else round(256 * strength)
    if palette.is_exact and not options.exact:
        feedback = round(feedback * _EXACT_FEEDBACK)
    return PerceptualModel(feedback, _MEASURING_SCALE, lean)


def measure_gradient(
    searcher: Searcher, search_input: SearchInput, least_patches: int = PATCHES
) -> Gradient:
    """Returns the gradient of the distortion for each entry, summed over a sample of patches."""
    measuring = search_input._replace(model=search_input.model._replace(scale=_MEASURING_SCALE))
    return searcher.gradient(measuring, *_sampling(search_input, least_patches))


def _sampling(search_input: SearchInput, least_patches: int) -> tuple[int, int]:
    """Returns how many patches are sampled, and the shift: each stands for 2^shift of them."""
    height, width = search_input.indices.shape
    patches = -(-height // PATCH_SIDE) * -(-width // PATCH_SIDE)
    shift = shift_for(patches, least_patches)
    return -(-patches >> shift), shift


def with_lambda(
    search_input: SearchInput, gradient: Gradient, lossy: float, factor: float, is_exact: bool
) -> PerceptualModel:
    """Returns the input's model, with the λ that suits the distortion of its first result."""
    # A picture that is all but exact has no distortion to go by, and `lossy` would not bite.
    beyond = max(0, lossy - LOSSY) / (100 - LOSSY)
    least = _LEAST_DISTORTION + _EXACT_DISTORTION * is_exact + _COARSE_DISTORTION * beyond**2
    distortion = max(_mean_distortion(gradient), least)
    factor *= ((lossy + _LOSSY_OFFSET) / (LOSSY + _LOSSY_OFFSET)) ** _LOSSY_POWER
    factor *= min(1, search_input.indices.size / _SMALL_PIXELS) ** _SIZE_POWER
    factor *= (distortion / _USUAL_DISTORTION) ** _DISTORTION_POWER
    # A weight of w makes an error e cost (w e / 2048)² bits. Coarse steps hide the last digits of
    # the logarithm, which may differ between machines.
    weight = 2048 / math.sqrt(_USUAL_LAMBDA * factor)
    return search_input.model._replace(scale=4 * round(64 * math.log2(weight)))


def busyness(gradient: Gradient) -> float:
    """Returns the mean square of the masking, which is 1 in a picture with no texture."""
    return max(1, 256 * gradient[:, FREE_PIXELS].sum() / max(1, gradient[:, CURVATURE].sum()))


def squared_levels_a_bit(model: PerceptualModel) -> float:
    """Returns about which squared error of an unmasked pixel, in levels, is worth a bit."""
    return (2048 / 32 / 2 ** (model.scale / 256)) ** 2


def updated_palette(
    searcher: Searcher,
    search_input: SearchInput,
    gradient: Gradient,
    pinned: Colors,
    step: float = 1,
) -> Colors:
    """Returns the palette after each entry that is not pinned has stepped down the gradient."""
    # An entry that matches all its pixels, as a mark's does, has only its neighbours' errors to
    # follow.
    is_inexact = gradient[:, CLOSE_PIXELS] < gradient[:, FREE_PIXELS]
    steps = gradient * (is_inexact & ~isin(search_input.colors, pinned))[:, None]
    # A small detail has few pixels in the sample, and those would lead its entry astray.
    sampled = gradient[:, FREE_PIXELS]
    doubt = _TRUSTED_PIXELS * (1 - 0.5 ** _sampling(search_input, PATCHES)[1])
    trust = sampled / np.maximum(1, sampled + doubt)
    steps[:, _AXES] = np.rint(steps[:, _AXES] * step * trust[:, None])
    measuring = search_input.model._replace(scale=_MEASURING_SCALE)
    return searcher.updated_palette(search_input._replace(model=measuring), steps)


def _mean_distortion(gradient: Gradient) -> float:
    """Returns the mean distortion of the unlocked pixels, in squared 32nds of a level."""
    # The two sums weigh a pixel by its masking, on scales that differ by a factor of 4.
    return float(4 * gradient[:, DISTORTION].sum() / max(1, gradient[:, CURVATURE].sum()))
