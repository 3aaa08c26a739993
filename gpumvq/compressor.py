"""From an image to the bytes of a small file: quantize, search, pack."""

from dataclasses import replace
from typing import Any

from gpumvq import search
from gpumvq.arguments import image_function
from gpumvq.backends.arrays import host_bytes
from gpumvq.color import unpack
from gpumvq.errors import OptionError
from gpumvq.frozen import frozen
from gpumvq.io.picture import Indexed, Metadata, Picture
from gpumvq.io.reading.source import ImageSource
from gpumvq.io.writing import formats, png
from gpumvq.io.writing.png_layout import smallest_layout
from gpumvq.io.writing.zlib_stream import HASTY
from gpumvq.machine import cores
from gpumvq.options import LOSSY, CompressOptions
from gpumvq.options.rules import in_units
from gpumvq.palette import Palette
from gpumvq.progress import Watch, part_of, unwatched
from gpumvq.quantizer import map_pixels, picture_for
from gpumvq.result import Result, indexed

_FEWER_COLORS_FROM = 70  # a lossy, found by score
_SEARCH_SHARE = 0.75  # of the time; the rest is packing


@frozen
class Compressed:
    data: bytes
    colors: int
    lossy: float
    first: Result  # before the search, with the palette by which its quality is judged


@image_function(CompressOptions)
def compress(image: ImageSource, options: CompressOptions) -> bytes:
    """The bytes of a small file. Unlike `quantize`, it chooses pixels with their cost in mind.

    image: whatever `quantize` takes
    """
    return Compressor(image, options, Palette.given(options)).run().data


class Compressor:
    """One image's way to a file. Making one reads and quantizes it; `run` does the slow rest."""

    def __init__(self, image: Any, options: CompressOptions, fixed: Palette | None) -> None:
        search.check_available(options)
        self._picture = picture_for(image, options, fixed)
        self._options, self._fixed = options, fixed
        self._attempt = _Attempt(self._picture, options, fixed)
        self.first = self._attempt.first

    def run(self, watch: Watch = unwatched) -> Compressed:
        usual, options = self._attempt, self._options
        if not options.max_size:
            return usual.file(usual.lossy, watch)
        from gpumvq.search.budget import Ladder, fit_size

        limit = int(options.max_size)

        def file_at(colors: int, lossy: float) -> Compressed:
            if colors != self._attempt.colors:
                fewer = replace(options, colors=colors, quality=None)
                self._attempt = _Attempt(self._picture, fewer, None)
            return self._attempt.file(lossy if self._attempt.may_search else 0, watch)

        ladder = Ladder(
            most_colors=usual.colors,
            fewest_colors=usual.colors if self._fixed else usual.fewest_colors(),
            least_lossy=options.lossy or 0,
            usual_lossy=usual.lossy and LOSSY,
            searches=usual.effort > 1,
            fewer_colors_from=_FEWER_COLORS_FROM,
        )
        best = fit_size(file_at, lambda file: len(file.data), limit, ladder)
        if len(best.data) > limit:
            raise OptionError(
                f"the image does not fit max_size, {in_units(limit)}: "
                f"the smallest that it gets is {len(best.data)} bytes"
            )
        return best


class _Attempt:
    """The first result at one number of colours, and the files that the search makes of it."""

    def __init__(self, picture: Picture, options: CompressOptions, fixed: Palette | None) -> None:
        mapped = map_pixels(picture.pixels, options, fixed)
        self._picture, self._options, self._palette = picture, options, mapped.palette
        self._is_shared = fixed is not None
        self.first = Result(mapped, options, picture.metadata)
        self._indexed = indexed(self.first)
        formats.check_fits(options.format, self._indexed)
        self.colors = len(mapped.palette.colors)
        self.effort = search.effort_for(options, self._indexed.indices.size, mapped)
        self.may_search = self.effort > 1 and self.colors <= 256 and options.format != "bmp"
        self.lossy = search.lossy_for(options, mapped.palette) if self.may_search else 0
        self._search: Any = None

    def fewest_colors(self) -> int:
        """With room for each kept colour, for transparent and for opaque."""
        return min(
            self.colors, len(self._options.kept_colors) + 1 + (not self._palette.colors.all())
        )

    def file(self, lossy: float, watch: Watch) -> Compressed:
        picture, options = self._indexed, self._options
        if lossy:
            picture = self._searched(lossy, part_of(watch, 0, _SEARCH_SHARE))
            watch = part_of(watch, _SEARCH_SHARE, 1)
        if options.strip:
            picture = replace(formats.in_srgb(picture), metadata=Metadata())
        if options.format != "png":
            data = formats.encode(picture, options.format)
            return Compressed(data, len(picture.palette), lossy, self.first)
        is_undithered = self._palette.target(options).dither == "none" or self.colors > 256
        may_be_smooth = not lossy and is_undithered and (self._palette.is_exact or self.effort > 1)
        layout = smallest_layout(picture, self._is_shared, may_be_smooth)
        packing = HASTY if options.effort == 1 else self.effort
        chunks = png.picture_chunks(layout, packing, options.threads or cores(), watch)
        # A PNG that comes back exact is never larger than it came.
        same_colors = not options.strip or self._picture.metadata.is_srgb
        if (
            self._palette.is_exact
            and same_colors
            and not self._is_shared
            and not lossy
            and self._picture.stored
        ):
            chunks = min(
                self._picture.stored, chunks, key=lambda all: sum(12 + len(c[1]) for c in all)
            )
        data = png.with_metadata(chunks, picture.metadata)
        return Compressed(data, len(layout.palette) or self.colors, lossy, self.first)

    def _searched(self, lossy: float, watch: Watch) -> Indexed:
        from gpumvq.search.still import StillSearch

        first = self._indexed
        if self._search is None:
            pixels = host_bytes(self._picture.pixels)
            self._search = StillSearch(
                pixels, first.indices, self._palette, self._options, self._is_shared, watch
            )
        find = self._search.for_lzw if self._options.format == "gif" else self._search.for_deflate
        found = find(lossy, self.effort, watch)
        palette = (
            first.palette if self._is_shared else unpack(found.colors)[:, : first.palette.shape[1]]
        )
        return Indexed(found.indices, palette, first.metadata, found.lzw)
