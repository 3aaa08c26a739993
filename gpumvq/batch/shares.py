"""Lists the colours of some images, with the share of the pixels that each one stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq.backends.arrays import to_host
from gpumvq.color import count_entries
from gpumvq.errors import InputError
from gpumvq.io.palettes.writing import swatches
from gpumvq.io.reading.source import open_picture
from gpumvq.options import MAX_COLORS, Options
from gpumvq.quantizer import designer_for, quantize_image


def palette_with_shares(images: Sequence[Any], options: Options) -> list[dict[str, Any]]:
    """Returns one sRGB palette for what is visible.

    Several images are each read twice, to bound memory.
    """
    if len(images) == 1:
        images = [open_picture(images[0], options.max_pixels, to_srgb=True)]
    options = replace(options, dither="none")
    designer = designer_for(images, options)
    # Transparent pixels take an entry of their own, which is not one of the colours asked for.
    palette = designer.for_all(min(options.colors + designer.points.census.transparent, MAX_COLORS))
    counts = np.zeros(len(palette.colors), np.int64)
    for image in images:
        indices = quantize_image(image, options, palette).indices
        counts += count_entries(to_host(indices), len(counts))
    visible = palette._replace(colors=palette.colors[palette.colors != 0])
    cover = counts[palette.colors != 0] * (visible.colors >> 24)
    if not cover.any():
        raise InputError("there are no colours to list: every pixel is transparent")
    return swatches(visible.entries(), cover)
