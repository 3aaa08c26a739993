"""Recognises a file that gpumvq has already reduced as far as the options ask."""

from dataclasses import replace

import numpy as np

from gpumvq.io.picture import Metadata, Picture
from gpumvq.io.stamp import Stamp
from gpumvq.io.writing.png_type import is_of_type
from gpumvq.options import CompressOptions
from gpumvq.palette import Palette
from gpumvq.search.plan import Plan

_DEPTH_AT, _KIND_AT = 24, 25  # in a PNG file


def stamp_for(options: CompressOptions, palette: Palette, plan: Plan) -> Stamp | None:
    """Returns the stamp, or None where a second run comes to the same bytes anyway."""
    may_wear = options.quality is not None or options.max_size or not options.exact
    if options.format in ("webp", "bmp") and not may_wear:
        return None
    # A second run on all the images finds a shared palette in another order.
    fixed = palette.colors if palette.is_given else np.sort(palette.colors)
    return Stamp(
        format=options.format,
        palette=fixed.astype("<u4").tobytes() if palette.is_shared else b"",
        quality=100 if options.quality is None else options.quality,
        lossy=plan.lossy if plan.searches(palette) else 0,
    )


def is_done(picture: Picture, palette: Palette, plan: Plan, options: CompressOptions) -> bool:
    """Returns whether to leave the file alone. `palette` and `plan` are made with no quality."""
    file = picture.stamped_file
    stamp = stamp_for(options, palette, plan)
    if not (file and stamp and (palette.is_exact or palette.is_shared)):
        return False
    if options.max_size:
        stamp = replace(stamp, lossy=0)  # it is whatever fits
    return (
        stamp.is_on(file)
        and len(file) <= int(options.max_size or len(file))
        and (not options.strip or picture.metadata == Metadata())
        and is_of_type(file[_KIND_AT], file[_DEPTH_AT], options.png_type)
    )
