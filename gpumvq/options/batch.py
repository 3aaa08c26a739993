"""Declares the options of a batch of images."""

from dataclasses import KW_ONLY, dataclass

from gpumvq.options import Options, option
from gpumvq.options.rules import (
    SWITCH,
)


@dataclass(frozen=True, repr=False, eq=False)
class BatchOptions(Options):
    """Holds what decides the palettes and indices of a batch."""

    _: KW_ONLY
    shared_palette: bool = option(SWITCH, "use one palette for all the images", default=False)
