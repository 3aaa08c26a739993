"""Begins to decode a command's only input as soon as it is known how, while Python still starts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gpumvq.decoding_options import FRAMING, MAX_PIXELS
from gpumvq.io.reading.early import DecodingPath

if TYPE_CHECKING:
    from argparse import Namespace

    from gpumvq.video.sources.early import DecodingClip

_DECODING_OPTIONS = *FRAMING, "max_pixels"


def before_parsing(words: Sequence[str]) -> DecodingPath | None:
    """Begins if the words are `quantize`, one file, and flags that leave its decoding as usual.

    For `video`, it only begins to load the decoder's libraries.
    """
    if words and words[0] == "video":
        from gpumvq.cli.preloading import preload

        preload("av")
    if len(words) < 2 or words[0] != "quantize":
        return None
    name, *rest = words[1:]
    if name.startswith("-") or (rest and not rest[0].startswith("-")):
        return None
    flags = tuple("--" + option.replace("_", "-") for option in _DECODING_OPTIONS)
    if any(word.startswith(flags) for word in rest):
        return None
    return DecodingPath(name, MAX_PIXELS)


def after_parsing(
    arguments: "Namespace", begun: DecodingPath | None
) -> "DecodingPath | DecodingClip | None":
    """Returns what has `begun` if that is the only input, and else begins now if it can."""
    if arguments.command not in ("quantize", "video") or len(arguments.inputs) != 1:
        return None
    name = arguments.inputs[0]
    if begun and str(begun) == name:
        return begun
    if arguments.command == "quantize":
        from gpumvq.options import Options

        given = {option: getattr(arguments, option) for option in _DECODING_OPTIONS}
        return DecodingPath(name, arguments.max_pixels, Options(**given))
    if arguments.start:
        return None
    from gpumvq.video.sources.early import DecodingClip

    return DecodingClip(name, arguments.max_pixels, arguments.threads)
