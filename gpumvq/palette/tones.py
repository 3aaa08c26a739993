"""Says which colour a dither should aim at, on a palette whose white is dull or black is weak."""

import numpy as np

from gpumvq.color import Array, smooth_oklab

_MOST_NEUTRAL_CHROMA = 0.04  # In Oklab, paper may be so tinted.
_MOST_BELOW_LIGHTEST = 0.15  # A grey that is darker than the lightest entry by more is no white.


def fitted_to_inks(levels: Array, entries: Array, inks: Array, shown: Array) -> Array:
    """Maps black to the darkest ink and white to the paper, and all levels evenly between.

    `entries` are the palette's colours and `inks` their looks, in sRGB. `levels` and `shown`, which
    is the inks again, are both in the space in which the dither mixes.
    """
    black = shown[smooth_oklab(inks)[:, 0].argmin()]
    # The paper is the entry that claims to be white, even if another ink measures lighter.
    paper = shown[(entries.min(axis=1) * 1000 + entries.sum(axis=1)).argmax()]
    return black + (paper - black) * levels / 255


def no_lighter_than_paper(wanted: Array, entries: Array) -> Array:
    """Lowers the lightness of the wanted colours to the paper's. Both arguments are in Oklab.

    A coloured ink may be lighter than the paper, and a pale colour would be mixed from it for its
    lightness alone. So a colour may pass the paper only as far as it has the hue of such an ink.
    """
    is_neutral = np.hypot(entries[:, 1], entries[:, 2]) <= _MOST_NEUTRAL_CHROMA
    paper = entries[is_neutral, 0].max(initial=-1)
    lighter = entries[entries[:, 0] > paper]
    if not len(lighter) or lighter[:, 0].max() - paper > _MOST_BELOW_LIGHTEST:
        return wanted
    limit = np.full(len(wanted), paper)
    for lightness, a, b in lighter:
        share = ((wanted[:, 1] * a + wanted[:, 2] * b) / (a * a + b * b)).clip(0, 1)
        limit = np.maximum(limit, paper + share * (lightness - paper))
    return np.column_stack([np.minimum(wanted[:, 0], limit), wanted[:, 1:]])
