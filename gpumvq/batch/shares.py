"""The colours of some images, with the share of the pixels that each one stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq.backends.arrays import to_host
from gpumvq.color import count_entries
from gpumvq.io.palettes.writing import swatches
from gpumvq.io.reading.source import open_picture
from gpumvq.options import Options
from gpumvq.quantizer import fit_palette, quantize_image


def palette_with_shares(images: Sequence[Any], options: Options) -> list[dict[str, Any]]:
    """One sRGB palette for all the images. Several are each read twice, to bound memory."""
    if len(images) == 1:
        images = [open_picture(images[0], options.max_pixels, to_srgb=True)]
    options = replace(options, dither="none")
    palette = fit_palette(images, options)
    counts = np.zeros(len(palette.colors), np.int64)
    for image in images:
        indices = quantize_image(image, options, palette).indices
        counts += count_entries(to_host(indices), len(counts))
    return swatches(palette.entries(), counts)
