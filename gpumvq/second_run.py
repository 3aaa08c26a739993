"""Makes sure that the same command, run on its own output, changes no byte.

Most outputs need nothing for that. Their colours fit the palette, so a second run keeps the pixels,
and it packs them just as the first did. The others get a stamp, and a run that finds its own stamp
returns the file as it is.
"""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpumvq.color import OPAQUE, Colors, distinct, index_bits, isin, pack
from gpumvq.io.picture import Indexed, Metadata, Picture
from gpumvq.io.stamp import Stamp
from gpumvq.io.writing.png_layout import grey_layout
from gpumvq.io.writing.png_type import is_of_type
from gpumvq.options import CompressOptions
from gpumvq.options.colors import color_list
from gpumvq.palette import Palette, packed
from gpumvq.search.plan import LARGE_PIXELS, Plan

_ANY_SHARED = b"shared"


def stamp_for(options: CompressOptions, palette: Palette, plan: Plan) -> Stamp:
    """Returns the stamp that says how far these options reduce a file."""
    key = _stamp_key(palette, options)
    if options.score is not None:
        return Stamp(options.format, key, options.score, 0)
    quality = 100 if options.quality is None else options.quality
    return Stamp(options.format, key, quality, plan.lossy if plan.searches(palette) else 0)


def _stamp_key(palette: Palette, options: CompressOptions) -> bytes:
    """Returns what a stamp's checksum begins with, both to write it and to find it again."""
    key = b""
    if _is_lost_in_file(palette, options):
        key = _ANY_SHARED
    elif palette.is_shared:
        key = _key_of(palette, options)
    return key if options.score is None else key + b"score"


def _is_lost_in_file(palette: Palette, options: CompressOptions) -> bool:
    """Returns whether the file lacks the shared palette's unused entries: WebP has no table."""
    return options.format == "webp" and palette.is_shared and not palette.is_given


def _key_of(palette: Palette, options: CompressOptions) -> bytes:
    # A second run on all the images finds a shared palette in another order.
    colors = palette.colors if palette.is_given else np.sort(palette.colors)
    key = colors.astype("<u4").tobytes()
    key += b"".join(map(bytes, options.ink_colors))
    if options.matte_color and ((colors >> 24) % 255).any():
        key += bytes(options.matte_color)  # A second run would blend these entries too.
    return key


def needs_stamp(
    options: CompressOptions, palette: Palette, picture: Indexed, is_unchanged: bool
) -> bool:
    """Returns whether a second run would change the file. `is_unchanged` is of its pixels."""
    if options.format == "raw":
        return False  # It is no image file, so there is no second run.
    if palette.is_shared:
        return True
    if is_unchanged:
        return False
    has_target = options.quality is not None or options.score is not None or options.max_size
    if has_target or not options.exact:
        return True
    if options.format == "png":
        # A second run would pack anew what the search has packed, and perhaps with another effort.
        return bool(picture.stream) or picture.indices.size > LARGE_PIXELS
    # The others list the whole palette, and a second run would drop the entries that are unused.
    return options.format != "webp"


def is_done(picture: Picture, palette: Palette, plan: Plan, options: CompressOptions) -> bool:
    """Returns whether to leave the file alone. `palette` and `plan` are made with no quality."""
    file = picture.stamped_file
    if not (file and options.format != "raw" and (palette.is_exact or palette.is_shared)):
        return False
    stamp = stamp_for(options, palette, plan)
    if options.max_size:
        stamp = stamp._replace(lossy=0)  # It is whatever fits.
    is_stamped = stamp.is_on(io.BytesIO(file))
    if _is_lost_in_file(palette, options):
        # Earlier releases stamped a WebP with its palette too.
        by_palette = stamp._replace(key=_key_of(palette, options))
        is_stamped |= by_palette.is_on(io.BytesIO(file))
        is_stamped = is_stamped and bool(isin(pack(picture.pixels), palette.colors).all())
    return (
        is_stamped
        and len(file) <= int(options.max_size or len(file))
        and (not options.strip or picture.metadata == Metadata())
        and _is_of_type(picture, palette, options.png_type)
    )


def _is_of_type(picture: Picture, palette: Palette, png_type: str) -> bool:
    if png_type == "auto" or not picture.stored:
        return png_type == "auto"
    if png_type.startswith("grey"):
        bits = grey_layout(Indexed(picture.pixels, palette.entries())).depth
    else:
        bits = index_bits(len(dict(picture.stored).get(b"PLTE", b"")) // 3)
    return is_of_type(picture.stored, png_type, bits)


def shared_before(
    files: Iterable[bytes | None], candidates: list[Colors], options: CompressOptions
) -> Palette | None:
    """Returns that of the candidate palettes with which all the files were stamped, if any."""
    palettes = [Palette(colors, colors, is_shared=True) for colors in candidates]
    palettes = [palette for palette in palettes if len(palette.colors) <= options.colors]
    quality = options.score or (100 if options.quality is None else options.quality)
    for file in files:
        stamps = [Stamp(options.format, _stamp_key(one, options), quality, 0) for one in palettes]
        palettes = [
            one
            for one, stamp in zip(palettes, stamps, strict=True)
            if stamp.is_on(io.BytesIO(file or b""))
        ]
        if not palettes:
            return None
    return palettes[0]


def tables_of(path: Path) -> list[Colors]:
    """Returns what an image's palette may have been, unused entries and all."""
    from gpumvq.io.palettes.reading import resolve_palette

    table = packed(color_list("palette", resolve_palette(path)))
    # GIF, TIFF and BMP fill their tables up with black.
    return [table, distinct(table), distinct(table[table != OPAQUE])]
