"""The colours of some images, with the share of the pixels that each one stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq.backends.arrays import to_host
from gpumvq.color import OPAQUE, unpack
from gpumvq.io.source import open_picture
from gpumvq.io.swatches import count_entries, swatches
from gpumvq.options import Options
from gpumvq.quantizer import fit_palette, quantize_image


def palette_with_shares(
    images: Sequence[Any], options: Options, max_pixels: int
) -> list[dict[str, Any]]:
    """One sRGB palette for all the images. Several are each read twice, to bound memory."""
    if len(images) == 1:
        images = [open_picture(images[0], max_pixels, to_srgb=True)]
    options = replace(options, dither="none")
    palette = fit_palette(images, options, max_pixels)
    counts = np.zeros(len(palette.colors), np.int64)
    for image in images:
        indices = quantize_image(image, options, palette, max_pixels).indices
        counts += count_entries(to_host(indices), len(counts))
    return swatches(unpack(palette.colors)[:, : 3 if palette.colors.min() >= OPAQUE else 4], counts)
