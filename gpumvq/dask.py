"""Quantizes a Dask array that may be larger than memory."""

import collections
import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpumvq import backends
from gpumvq.arguments import array_function
from gpumvq.backends import arrays
from gpumvq.backends.cells import Histogram
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.counting import EVEN_REACH, HistogramSettings
from gpumvq.backends.protocol.mapping import DIFFUSED
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.errors import InputError, OptionError, WrongTypeError, missing_extra
from gpumvq.io.reading.source import Shaped
from gpumvq.opening import flattened
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.palette.mapped import Mapped
from gpumvq.palette.survey import Survey
from gpumvq.quantizer import assign, find_palette
from gpumvq.result import Result

try:
    import dask.array
    from dask.delayed import Delayed, delayed
    from dask.local import get_sync
    from dask.optimization import cull
    from distributed import futures_of
except ImportError as error:
    raise missing_extra("gpumvq.dask", "dask") from error

__all__ = ["quantize"]

_TILE_PIXELS = 1 << 24  # about 100 MB on a worker
_FAN_IN = 8  # histograms summed by one task
_READ_AHEAD = 3  # tiles loaded before their turn, which hides the loading


@array_function(Options)
def quantize(array: Shaped, settings: Options) -> Result:
    """Does as `gpumvq.quantize` for a Dask array, with the same options and the same bytes.

    The palette is computed now, in three to six passes over the array. The indices are a lazy
    Dask array. With diffusion its tiles are computed one after another.
    """
    if settings.reframes:
        raise OptionError("a Dask array is not cropped, turned or scaled here; do that with Dask")
    tiles = _in_tiles(array, settings.channels_first)
    if (settings.matte or settings.background_color) and tiles.shape[2] == 4:
        chunks = *tiles.chunks[:2], (3 if settings.background_color else 4,)
        meta = tiles._meta.astype(np.uint8)
        tiles = tiles.map_blocks(
            functools.partial(flattened, options=settings), chunks=chunks, meta=meta
        )
    tops = np.cumsum([0, *tiles.chunks[0][:-1]]).tolist()
    ends = [*tops, tiles.shape[0]]
    blocks = tiles.to_delayed().ravel().tolist()
    names: set[str] = set()

    def count(how: HistogramSettings) -> Histogram:
        task = delayed(functools.partial(_count, how, settings))
        if how.even_rows:
            parts = [_count_even(tiles, how, settings, *rows) for rows in itertools.pairwise(ends)]
        else:
            parts = [task(block, top) for block, top in zip(blocks, tops, strict=True)]
        while len(parts) > 1:
            parts = [
                delayed(_sum)(parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)
            ]
        cells, used = parts[0].compute()
        names.update(used)
        return cells

    fixed, here = Palette.given(settings), backends.cpu(settings.threads)
    palette, sample = find_palette(here, Survey(count, tiles.shape), settings, fixed)
    indices = _lazy_indices(tiles, blocks, tops, palette, settings)
    mapped = Mapped(indices, palette, sample, tiles.shape[2], "+".join(sorted(names)))
    return Result(mapped, settings)


def _in_tiles(array: Any, channels_first: bool) -> Any:
    """Returns the array in chunks of whole rows."""
    if not isinstance(array, dask.array.Array):
        raise WrongTypeError(f"gpumvq.dask.quantize takes a Dask array, not {type(array).__name__}")
    if np.isnan(array.shape).any():
        raise InputError("the array's chunk sizes are unknown; call compute_chunk_sizes() first")
    array = arrays.with_channel_axis(array, channels_first)
    rows = min(max(array.chunks[0]), max(1, _TILE_PIXELS // array.shape[1]))
    return array.rechunk((rows, -1, -1))


def _lazy_indices(
    tiles: Any, blocks: list[Any], tops: list[int], palette: Palette, options: Options
) -> Any:
    target = palette.target(options)
    task = delayed(functools.partial(_assign, palette, options), nout=2)
    carries = [np.zeros((tiles.shape[1], 4), np.int32) if target.dither in DIFFUSED else None]
    parts, waits = [], target.dither in DIFFUSED and not futures_of(tiles)
    loaders = _loaders(blocks) if waits else []
    for number, (block, top, height) in enumerate(zip(blocks, tops, tiles.chunks[0], strict=True)):
        if waits:  # left alone, idle workers would load every tile long before its turn
            block = loaders[number](carries[max(0, len(carries) - _READ_AHEAD)])
        indices, carry = task(block, top, carries[-1])
        if target.dither in DIFFUSED:
            carries.append(carry)
        meta = tiles._meta[:, :, 0:0].astype(target.index_type).reshape(0, 0)
        parts.append(dask.array.from_delayed(indices, (height, tiles.shape[1]), meta=meta))
    return dask.array.concatenate(parts)


def _loaders(blocks: list[Any]) -> list[Callable[[Any], Any]]:
    """Returns a function for each tile, which delays its loading until after another task.

    The tasks that a tile alone needs become one. Those that several need stay apart, and run once.
    """
    graph = dict(blocks[0].dask)
    needs = [cull(graph, [block.key])[1] for block in blocks]
    users = collections.Counter(key for own in needs for key in own)

    def loader(key: Any, needed: dict[Any, Any]) -> Callable[[Any], Any]:
        own = {name: graph[name] for name in needed if users[name] == 1}
        shared = list(
            {name for user in own for name in needed[user] if name not in own} if own else [key]
        )
        inputs = [Delayed(name, cull(graph, [name])[0]) for name in shared]
        load = delayed(functools.partial(_load, own, key, shared))
        return lambda after: load(after, *inputs)

    return [loader(block.key, needed) for block, needed in zip(blocks, needs, strict=True)]


def _load(graph: dict[Any, Any], key: Any, names: list[Any], _after: Any, *values: Any) -> Any:
    given = {
        name: (functools.partial(_same, value),) for name, value in zip(names, values, strict=True)
    }
    return get_sync(graph | given, key)


def _same(value: Any) -> Any:
    return value


def _count(
    how: HistogramSettings, options: Options, block: Any, top: int
) -> tuple[Histogram, set[str]]:
    def job(backend: Backend) -> tuple[Histogram, set[str]]:
        return backend.histogram(Tile(backend.load(block).pixels, top), how).on_host(), {
            backend.name
        }

    return backends.run(options, block, job)


def _count_even(
    tiles: Any, how: HistogramSettings, options: Options, top: int, bottom: int
) -> Delayed:
    """Returns a task for some rows, which also reads those that an even area may reach into."""
    first = max(0, top - EVEN_REACH)
    own = replace(how, even_rows=range(top, bottom))
    return delayed(functools.partial(_count, own, options))(
        tiles[first : bottom + EVEN_REACH], first
    )


def _sum(parts: list[tuple[Histogram, set[str]]]) -> tuple[Histogram, set[str]]:
    return Histogram.merged(cells for cells, _ in parts), set().union(
        *(names for _, names in parts)
    )


def _assign(
    palette: Palette, options: Options, block: Any, top: int, above: Any
) -> tuple[Any, Any]:
    def job(backend: Backend) -> tuple[Any, Any]:
        tile, carry = Tile(backend.load(block).pixels, top), None if above is None else above.copy()
        return backend.deliver(assign(backend, tile, palette, options, carry), block), carry

    return backends.run(options, block, job)
