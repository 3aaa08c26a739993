"""Works out where a picture lands when it is cropped, turned, scaled and put on a canvas.

This does not load NumPy, so that a decoder can ask it while the command line starts.
"""

from typing import NamedTuple, cast

from gpumvq.errors import OptionError, check_size
from gpumvq.options import Options

Size = tuple[int, int]  # It is the width and then the height.


class Geometry(NamedTuple):
    """Holds the sizes of each step. All lie as the source does, and the turn comes last."""

    source: Size
    corner: tuple[int, int]  # It is the left and the top of the crop.
    cropped: Size
    scaled: Size
    canvas: Size
    quarter_turns: int  # They are clockwise.

    @staticmethod
    def of(source: Size, options: Options, what: str = "the image") -> "Geometry":
        """Returns the geometry, or refuses a crop past the edge or an output past the limit."""
        width, height, left, top = cast(tuple[int, ...], options.crop or (*source, 0, 0))
        if left + width > source[0] or top + height > source[1]:
            raise OptionError(
                f"crop is {width}x{height}+{left}+{top}, which reaches past "
                f"{what}'s {source[0]}×{source[1]}"
            )
        turns = options.rotate // 90
        size = scaled((width, height), _scale(turned((width, height), turns), options))
        canvas = turned(options.canvas_size, turns) if options.canvas_size else size
        geometry = Geometry(source, (left, top), (width, height), size, canvas, turns)
        if canvas != source:
            check_size(*geometry.size, options.max_pixels, "the output")
        return geometry

    @property
    def size(self) -> Size:
        """Returns the size of the output."""
        return turned(self.canvas, self.quarter_turns)

    @property
    def offset(self) -> tuple[int, int]:
        """Returns where the scaled picture begins on the canvas. It is negative where it is cut."""
        return (
            int((self.canvas[0] - self.scaled[0]) / 2),
            int((self.canvas[1] - self.scaled[1]) / 2),
        )

    @property
    def changes_nothing(self) -> bool:
        return self.source == self.cropped == self.scaled == self.canvas and not self.quarter_turns


class Reduction(NamedTuple):
    """Says how pixels that a decoder has scaled already lie on the whole source."""

    source: Size
    scale: tuple[float, float] = (1, 1)  # It is in pixels for each of the source's.
    origin: tuple[float, float] = (0, 0)  # The source's corner lies here among the pixels.

    @staticmethod
    def between(source: Size, size: Size) -> "Reduction":
        return Reduction(source, (size[0] / source[0], size[1] / source[1]))


def _scale(size: Size, options: Options) -> float:
    canvas = options.canvas_size
    to_canvas = [canvas[0] / size[0], canvas[1] / size[1]] if canvas else []
    if options.cover:
        return max(to_canvas)
    sides = zip((options.width, options.height), size, strict=True)
    return min([new / old for new, old in sides if new] + to_canvas, default=1)


def turned(size: Size, quarter_turns: int) -> Size:
    return (size[1], size[0]) if quarter_turns % 2 else size


def scaled(size: Size, scale: float) -> Size:
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))


def whole_factor(small: Size, large: Size) -> int:
    """Returns the whole factor above 1 by which one size is the other enlarged, or else 0."""
    factor = large[0] // small[0]
    return factor if factor > 1 and large == scaled(small, factor) else 0
