"""Declares every option once. Signatures, flags and query strings are made from these fields.

Those of batches and clips have modules of their own, which a still image does not load.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar, Union, cast, get_args

from gpumvq.decoding_options import FRAMING, MAX_PIXELS
from gpumvq.errors import OptionError
from gpumvq.options.colors import Rgba, color_list
from gpumvq.options.rules import (
    CANVAS,
    CROP,
    PIXELS,
    POSTERIZE,
    ROTATION,
    SIZE,
    SWITCH,
    Rule,
    number_in,
    one_of,
    whole_in,
)

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from PIL.Image import Image

Color: TypeAlias = str | Sequence[float]
ColorList: TypeAlias = Union[Color, Iterable[Sequence[str | float]], "NDArray[Any]"]
PaletteSource: TypeAlias = Union[ColorList, os.PathLike[str], "Image"]
Method = Literal["refined", "tree"]
Space = Literal["oklab", "srgb"]
Dither = Literal["diffusion", "atkinson", "ordered", "bayer", "none"]
PngType = Literal["auto", "indexed", "indexed8", "grey", "grey8"]
BackendName = Literal["auto", "cuda", "native", "numpy"]

MAX_COLORS = 65536  # indices are at most 16 bits
MAX_FRAME_PIXELS = 64_000_000  # above 8K; a clip holds several frames at once
LOSSY = 30  # the most that shows no streaks or grain beside pngquant
TOLERANCE = 4  # above the noise of usual video codecs, and below what shows as a ghost
SEARCH_TOLERANCE = 3  # the search weighs what is above this, and leaves most noise alone too

# These do not shape a computed palette.
MAPPING_ONLY = "dither", "dither_strength", "palette", "inks", "linear"
_PAPER_WHITE = 255, 255, 255, 255
ARRAYS_ONLY = ("channels_first",)  # with files they have no meaning, and so no flag or query

COLOR = Rule(lambda name, value: color_list(name, [value])[0], "COLOR")
COLORS = Rule(color_list, "COLORS")
FORMAT = one_of("png", "gif", "tiff", "webp", "bmp", "raw", aliases={"tif": "tiff", "bin": "raw"})
BACKEND = one_of(*get_args(BackendName))


def option(rule: Rule, help: str, *, default: Any) -> Any:
    """Returns a field of a `Checked` class."""
    return field(default=default, metadata={"rule": rule, "help": help})


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Checked:
    """Holds each field to its rule. None passes where it is the default."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value, rule = getattr(self, declared.name), declared.metadata.get("rule")
            if rule and not (value is None and declared.default is None):
                object.__setattr__(self, declared.name, rule.check(declared.name, value))

    # Generating these two for each subclass would add to the start of every command.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))


@dataclass(frozen=True, repr=False, eq=False)
class Options(Checked):
    """Holds what decides an image's palette and indices."""

    colors: int = option(whole_in(1, MAX_COLORS), "the most colours to use", default=256)
    _: KW_ONLY
    method: Method = option(
        one_of(*get_args(Method)), "refined adds k-means steps to the k-d tree", default="refined"
    )
    space: Space = option(one_of(*get_args(Space)), "where colours are compared", default="oklab")
    dither: Dither | bool = option(
        one_of(*get_args(Dither), aliases={True: "diffusion", False: "none"}),
        "how to hide banding",
        default="diffusion",
    )
    dither_strength: float | None = option(
        number_in(0, 1), "0 to 1 (default: 0.68; 1 with a mask or a palette)", default=None
    )
    bins: int | None = option(
        whole_in(1, 256), "histogram bins an axis (default: 64)", default=None
    )
    palette: PaletteSource | None = option(
        COLORS, "map onto these colours, such as 000000,ffffff", default=None
    )
    inks: PaletteSource | None = option(
        COLORS, "how each colour of palette really looks on the device", default=None
    )
    linear: bool = option(SWITCH, "dither in linear light", default=False)
    keep: ColorList | None = option(COLORS, "colours that the palette must hold", default=None)
    quality: float | None = option(
        number_in(0, 100), "0 to 100: use the fewest colours that reach it", default=None
    )
    posterize: int | Literal["rgb565", "argb4444"] | None = option(
        POSTERIZE, "drop so many low bits of each entry, 0 to 4, or fit a display", default=None
    )
    matte: Color | None = option(
        COLOR, "blend soft transparent edges onto this colour", default=None
    )
    background: Color | None = option(
        COLOR, "flatten all transparency onto this colour", default=None
    )
    width: int | None = option(
        whole_in(1, 65535), "scale to this width, keeping the shape", default=None
    )
    height: int | None = option(
        whole_in(1, 65535), "scale to this height; with width, to fit within both", default=None
    )
    crop: str | Sequence[int] | None = option(CROP, "take this part, before all else", default=None)
    canvas: str | Sequence[int] | None = option(
        CANVAS, "the exact size: the picture is fitted within it, and padded", default=None
    )
    cover: bool = option(SWITCH, "fill the canvas, and cut the overflow evenly", default=False)
    rotate: int = option(ROTATION, "turn clockwise by so many degrees, before scaling", default=0)
    channels_first: bool = option(SWITCH, "arrays are C×H×W", default=False)
    backend: BackendName = option(BACKEND, "where the work runs", default="auto")
    threads: int | None = option(
        whole_in(1, 1024), "CPU threads (default: all cores)", default=None
    )
    max_pixels: int = option(PIXELS, "refuse a file whose header claims more", default=MAX_PIXELS)

    @property
    def holds_transparency(self) -> bool:
        return True

    @property
    def reframes(self) -> bool:
        return any(getattr(self, name) for name in FRAMING)

    def for_opened_pictures(self: "Kind") -> "Kind":
        """Returns the options for pixels that are reframed, and have their channels last."""
        unset = {name: getattr(Options, name) for name in (*FRAMING, *ARRAYS_ONLY)}
        return replace(self, **unset)

    @property
    def canvas_size(self) -> tuple[int, int] | None:
        if self.cover and self.width and self.height:
            return self.width, self.height
        return cast(tuple[int, int] | None, self.canvas)

    @property
    def ink_colors(self) -> tuple[Rgba, ...]:
        return cast(tuple[Rgba, ...], self.inks or ())

    @property
    def is_for_paper(self) -> bool:
        return bool(self.inks)

    @property
    def given_colors(self) -> tuple[Rgba, ...]:
        return cast(tuple[Rgba, ...], self.palette or ())

    @property
    def matte_color(self) -> Rgba | None:
        return cast(Rgba | None, self.matte)

    @property
    def background_color(self) -> Rgba | None:
        """Returns what shows through transparent pixels, which on a panel is its white."""
        is_opaque = all(color[3] for color in self.given_colors)
        if self.background is None and self.is_for_paper and is_opaque:
            return _PAPER_WHITE
        return cast(Rgba | None, self.background)

    @property
    def kept_colors(self) -> tuple[Rgba, ...]:
        return tuple(dict.fromkeys(cast(tuple[Rgba, ...], self.keep or ())))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (kept := len(self.kept_colors)) > self.colors:
            raise OptionError(f"keep has {kept} colours, but colors is {self.colors}")
        if self.cover and (not self.canvas_size or (self.canvas and (self.width or self.height))):
            raise OptionError("cover needs a size to fill: either canvas, or width and height")
        if self.inks is not None and len(self.ink_colors) != len(self.given_colors):
            raise OptionError(
                f"inks needs one colour for each of palette's: it has {len(self.ink_colors)}, "
                f"and palette has {len(self.given_colors)}"
            )
        if self.palette is None:
            return
        if not 1 <= (given := len(self.given_colors)) <= MAX_COLORS:
            raise OptionError(f"palette must have 1 to {MAX_COLORS} colours, not {given}")
        if kept or self.quality is not None:
            name = "keep" if kept else "quality"
            raise OptionError(f"{name} shapes a computed palette, so it cannot go with palette")


Kind = TypeVar("Kind", bound=Options)


@dataclass(frozen=True, repr=False, eq=False)
class SearchOptions(Options):
    """Holds what decides how small a file is."""

    _: KW_ONLY
    lossy: float | None = option(
        number_in(0, 100),
        f"0 to 100: how much of the picture to trade for bytes (default: {LOSSY})",
        default=None,
    )
    effort: int | None = option(
        whole_in(1, 5), "1 (no search for a small file) to 5 (default: by the image)", default=None
    )
    max_size: int | str | None = option(
        SIZE, "the best picture that fits a size such as 200kB", default=None
    )
    exact: bool = option(SWITCH, "leave alone an input that already fits the palette", default=True)


@dataclass(frozen=True, repr=False, eq=False)
class CompressOptions(SearchOptions):
    """Holds what decides an image file's bytes."""

    _: KW_ONLY
    score: float | None = option(
        number_in(0, 100),
        "the smallest file that reaches this SSIMULACRA2; 90 looks the same",
        default=None,
    )
    format: str = option(FORMAT, "the kind of file", default="png")
    strip: bool = option(SWITCH, "write plain sRGB, with no profile, DPI or text", default=False)
    png_type: PngType = option(
        one_of(*get_args(PngType), aliases={"gray": "grey", "gray8": "grey8"}),
        "the type of a PNG; an 8 forces that depth",
        default="auto",
    )

    @property
    def holds_transparency(self) -> bool:
        return self.format not in ("bmp", "raw")

    @property
    def is_for_paper(self) -> bool:
        return bool(self.inks) or self.format == "raw"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lossy", "quality", "max_size"):
            if self.score is not None and getattr(self, name) is not None:
                raise OptionError(f"score and {name} both decide the size; give one of them")
        if self.png_type != "auto" and self.format != "png":
            raise OptionError(f"png_type is for PNG, and the format is {self.format}")
