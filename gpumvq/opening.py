"""Opens an image as the options ask: reframed, in sRGB if need be, and on its background."""

from dataclasses import replace

import numpy as np

from gpumvq import backends
from gpumvq.backends.arrays import BackendArray, size_of
from gpumvq.geometry import Geometry
from gpumvq.io.moved_metadata import moved_metadata
from gpumvq.io.picture import Picture
from gpumvq.io.reading.source import ImageSource, open_picture
from gpumvq.options import Options


def opened(
    image: ImageSource | Picture, options: Options, to_srgb: bool = True, keeps_stamp: bool = False
) -> Picture:
    """Returns the picture to quantize. With `keeps_stamp`, a matte does not void a stamp."""
    framing = options if options.reframes else None
    picture = open_picture(image, options.max_pixels, False, options.channels_first, framing)
    if options.reframes:
        picture = _reframed(picture, options)
    picture = open_picture(picture, options.max_pixels, to_srgb)
    pixels = flattened(picture.pixels, options)
    if pixels is picture.pixels:
        return picture
    if picture.stamped_file and np.array_equal(pixels, picture.pixels):
        return picture
    is_stamped = keeps_stamp and not options.background
    stamped_file = picture.stamped_file if is_stamped else None
    return replace(picture, pixels=pixels, stored=None, stamped_file=stamped_file)


def flattened(pixels: BackendArray, options: Options) -> BackendArray:
    """Blends soft edges onto the matte, and what is left of transparency onto the background."""
    if pixels.shape[2] == 4 and options.matte_color:
        keeps_clear = options.holds_transparency or bool(options.background)
        pixels = backends.blend(options, pixels, options.matte_color, keeps_clear)
    if pixels.shape[2] == 4 and options.background_color:
        pixels = backends.blend(options, pixels, options.background_color, keeps_clear=False)
    return pixels


def _reframed(picture: Picture, options: Options) -> Picture:
    from gpumvq.scaling import reframed

    reduction = picture.reduction
    geometry = Geometry.of(reduction.source if reduction else size_of(picture.pixels), options)
    if geometry.changes_nothing:
        return picture
    metadata, notes = moved_metadata(picture.metadata, geometry)
    pixels = reframed(picture.pixels, geometry, options, reduction)
    return Picture(pixels, metadata, is_grey=picture.is_grey, notes=picture.notes + notes)
