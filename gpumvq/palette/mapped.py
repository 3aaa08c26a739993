"""Holds pixels that have been mapped onto a palette."""

from dataclasses import dataclass
from typing import Any

from gpumvq.backends.cells import Cells
from gpumvq.palette import Palette


@dataclass(frozen=True, repr=False, eq=False)
class Mapped:
    """Holds an image's indices and palette, as a back end left them."""

    indices: Any  # where the source's pixels were: on the host, on a device or in a cluster
    palette: Palette
    sample: Cells  # of the source's colours, by which the palette's quality is judged
    channels: int  # the source's
    backend: str
