"""Quantizing a Dask array that may be larger than memory."""

import functools
from typing import Any

import numpy as np

from gpumvq import backends, stages
from gpumvq.backends import arrays
from gpumvq.backends.protocol import Backend, Band, Cells, Counting
from gpumvq.errors import InputError, WrongTypeError, missing_extra
from gpumvq.io.palettes import resolve_palette
from gpumvq.io.picture import Metadata
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.result import Result

try:
    import dask.array
    from dask.base import optimize
    from dask.delayed import delayed
    from distributed import futures_of
except ImportError as error:
    raise missing_extra("gpumvq.dask", "dask") from error

__all__ = ["quantize"]

_BAND_PIXELS = 1 << 24
_FAN_IN = 8
_READ_AHEAD = 3


def quantize(array: Any, colors: int = 256, **options: Any) -> Result:
    """`gpumvq.quantize` for a Dask array, with the same options and the same bytes.

    The palette is computed now, in two to four passes over the array. The indices are a lazy
    Dask array. With diffusion its bands are computed one after another.
    """
    options["palette"] = resolve_palette(options.get("palette"))
    options.pop("max_pixels", None)  # it limits files, and this is an array
    settings = Options(colors, **options)
    bands = _in_bands(array)
    tops = np.cumsum([0, *bands.chunks[0][:-1]]).tolist()
    blocks = bands.to_delayed().ravel().tolist()
    names: set[str] = set()

    def count(how: Counting) -> Cells:
        task = delayed(functools.partial(_count, how, settings))
        parts = [task(block, top) for block, top in zip(blocks, tops, strict=True)]
        while len(parts) > 1:
            parts = [
                delayed(_sum)(parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)
            ]
        cells, used = parts[0].compute()
        names.update(used)
        return cells

    fixed, here = stages.given_palette(settings), backends.cpu(settings.threads)
    palette, probe = stages.find_palette(here, count, bands.shape, settings, fixed)
    indices = _lazy_indices(bands, blocks, tops, palette, settings)
    backend = "+".join(sorted(names))
    return stages.make_result(
        indices, palette, probe, bands.shape[2], settings, backend, Metadata()
    )


def _in_bands(array: Any) -> Any:
    """The array in chunks of whole rows."""
    if not isinstance(array, dask.array.Array):
        raise WrongTypeError(f"gpumvq.dask.quantize takes a Dask array, not {type(array).__name__}")
    if np.isnan(array.shape).any():
        raise InputError("the array's chunk sizes are unknown; call compute_chunk_sizes() first")
    array = arrays.with_channel_axis(array)
    rows = min(max(array.chunks[0]), max(1, _BAND_PIXELS // array.shape[1]))
    return array.rechunk((rows, -1, -1))


def _lazy_indices(
    bands: Any, blocks: list[Any], tops: list[int], palette: Palette, options: Options
) -> Any:
    target = palette.target(options)
    task = delayed(functools.partial(_assign, palette, options), nout=2)
    carries = [np.zeros((bands.shape[1], 4), np.int32) if target.dither == "diffusion" else None]
    parts, is_in_memory = [], bool(futures_of(bands))
    for number, (block, top, height) in enumerate(zip(blocks, tops, bands.chunks[0], strict=True)):
        if len(carries) > _READ_AHEAD and not is_in_memory:
            # Left alone, idle workers would load every band long before its turn.
            load = functools.partial(_load, optimize(bands.blocks[number])[0])
            block = delayed(load)(carries[-_READ_AHEAD])
        indices, carry = task(block, top, carries[-1])
        if target.dither == "diffusion":
            carries.append(carry)
        meta = bands._meta[:, :, 0:0].astype(target.index_type).reshape(0, 0)
        parts.append(dask.array.from_delayed(indices, (height, bands.shape[1]), meta=meta))
    return dask.array.concatenate(parts)


def _load(band: Any, _after: Any) -> Any:
    return band.compute(scheduler="sync")


def _count(how: Counting, options: Options, block: Any, top: int) -> tuple[Cells, set[str]]:
    def job(backend: Backend) -> tuple[Cells, set[str]]:
        return backend.histogram(Band(backend.load(block).pixels, top), how), {backend.name}

    return backends.run(options, block, job)


def _sum(parts: list[tuple[Cells, set[str]]]) -> tuple[Cells, set[str]]:
    return Cells.merged(cells for cells, _ in parts), set().union(*(names for _, names in parts))


def _assign(
    palette: Palette, options: Options, block: Any, top: int, above: Any
) -> tuple[Any, Any]:
    def job(backend: Backend) -> tuple[Any, Any]:
        band, carry = Band(backend.load(block).pixels, top), None if above is None else above.copy()
        return backend.deliver(stages.assign(backend, band, palette, options, carry), block), carry

    return backends.run(options, block, job)
