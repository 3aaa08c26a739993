"""gpumvq reduces photos and video to a palette, by minimum variance partitioning."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from gpumvq.errors import BackendError, Error, InputError, OptionError

if TYPE_CHECKING:
    from gpumvq import dask as dask
    from gpumvq.batch_quantizer import quantize_batch
    from gpumvq.compressor import compress
    from gpumvq.matlab import rgb2ind
    from gpumvq.palette.partition import Partition, partition
    from gpumvq.quantizer import Quantizer, quantize
    from gpumvq.result import Result
    from gpumvq.scoring import score
    from gpumvq.video.animate import AnimationWriter, animate

# Python started in a checkout imports these sources; this lets it find the installed extension.
if os.access(f"{__path__[0]}/../pyproject.toml", os.F_OK):
    import pkgutil

    __path__ = pkgutil.extend_path(__path__, __name__)

__version__ = "0.1.0"
__all__ = [
    "AnimationWriter",
    "BackendError",
    "Error",
    "InputError",
    "OptionError",
    "Partition",
    "Quantizer",
    "Result",
    "animate",
    "compress",
    "partition",
    "quantize",
    "quantize_batch",
    "rgb2ind",
    "score",
]

# Loaded at first use, so that the command line can start before NumPy does.
_HOMES = {
    "AnimationWriter": "video.animate",
    "Partition": "palette.partition",
    "Quantizer": "quantizer",
    "Result": "result",
    "animate": "video.animate",
    "compress": "compressor",
    "partition": "palette.partition",
    "quantize": "quantizer",
    "quantize_batch": "batch_quantizer",
    "rgb2ind": "matlab",
    "score": "scoring",
}


def _load(name: str) -> Any:
    if name == "dask":
        return importlib.import_module("gpumvq.dask")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpumvq' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"gpumvq.{_HOMES[name]}"), name)
    return value


if not TYPE_CHECKING:  # so that a type checker still finds a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
