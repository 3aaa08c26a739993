"""Quantizes a Dask array that may be larger than memory."""

import collections
import functools
import itertools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumvq import backends
from gpumvq.arguments import array_function
from gpumvq.backends import arrays
from gpumvq.backends.cells import Histogram
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.importance import (
    BLOCK_SIDE,
    DRAWING_STEP,
    PHOTO_STEP,
    REACH,
    analyzed,
)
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
    ends = np.cumsum([0, *tiles.chunks[0]]).tolist()
    parts = list(itertools.starmap(range, itertools.pairwise(ends)))
    names: set[str] = set()

    def count(soft_step: int | None, how: HistogramSettings) -> Histogram:
        job = functools.partial(_count, how)
        sums = _each_tile(job, tiles, parts, soft_step if how.weigh else None, settings)
        while len(sums) > 1:
            sums = [delayed(_sum)(sums[at : at + _FAN_IN]) for at in range(0, len(sums), _FAN_IN)]
        cells, used = sums[0].compute()
        names.update(used)
        return cells

    fixed = Palette.given(settings)
    soft_step = None if fixed else PHOTO_STEP
    survey = Survey(functools.partial(count, soft_step), tiles.shape)
    if not fixed and survey.is_drawing():
        soft_step = DRAWING_STEP
        survey = Survey(functools.partial(count, soft_step), tiles.shape)
    palette, sample = find_palette(backends.cpu(settings.threads), survey, settings, fixed)
    all_locks: list[bytes | None] = [None] * len(parts)
    if palette.locks_even_areas and palette.target(settings).dither != "none":
        # Found later, they would make each tile wait for its neighbours, and all load at once.
        all_locks = delayed(_each_tile(_packed_locks, tiles, parts, soft_step, settings)).compute()
    indices = _lazy_indices(tiles, parts, all_locks, palette, settings)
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
    tiles: Any,
    parts: list[range],
    all_locks: list[bytes | None],
    palette: Palette,
    options: Options,
) -> Any:
    blocks = tiles.to_delayed().ravel().tolist()
    target = palette.target(options)
    task = delayed(functools.partial(_assign, palette, options), nout=2)
    carries = [np.zeros((tiles.shape[1], 4), np.int32) if target.dither in DIFFUSED else None]
    mapped, waits = [], target.dither in DIFFUSED and not futures_of(tiles)
    loaders = _loaders(blocks) if waits else []
    for number, (block, rows, locks) in enumerate(zip(blocks, parts, all_locks, strict=True)):
        if waits:  # left alone, idle workers would load every tile long before its turn
            block = loaders[number](carries[max(0, len(carries) - _READ_AHEAD)])
        indices, carry = task(block, rows.start, locks, carries[-1])
        if target.dither in DIFFUSED:
            carries.append(carry)
        meta = tiles._meta[:, :, 0:0].astype(target.index_type).reshape(0, 0)
        mapped.append(dask.array.from_delayed(indices, (len(rows), tiles.shape[1]), meta=meta))
    return dask.array.concatenate(mapped)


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


def _each_tile(
    job: Callable[[Backend, Tile], object],
    tiles: Any,
    parts: list[range],
    soft_step: int | None,
    options: Options,
) -> list[Delayed]:
    """Returns a task for each part. With a `soft_step`, the job's tile has its importance map."""
    if soft_step is None:
        firsts = [rows.start for rows in parts]
        blocks = tiles.to_delayed().ravel().tolist()
    else:
        firsts = [max(0, rows.start - REACH) // BLOCK_SIDE * BLOCK_SIDE for rows in parts]
        blocks = [tiles[top : rows.stop + REACH] for top, rows in zip(firsts, parts, strict=True)]
    task = delayed(functools.partial(_on_tile, job, soft_step, options))
    return list(map(task, blocks, firsts, parts))


def _on_tile(
    job: Callable[[Backend, Tile], object],
    soft_step: int | None,
    options: Options,
    block: Any,
    first: int,
    rows: range,
) -> object:
    """Runs the job on some rows of the image, which the block has from its row `first` on."""

    def on(backend: Backend) -> object:
        tile = Tile(backend.load(block).pixels, first)
        if soft_step is not None:
            own = slice(rows.start - first, rows.stop - first)
            tile = analyzed(backend, tile, soft_step).rows(own)
            # A device needs the first pixel aligned.
            tile = tile._replace(pixels=backend.load(tile.pixels).pixels)
        return job(backend, tile)

    return backends.run(options, block, on)


def _count(how: HistogramSettings, backend: Backend, tile: Tile) -> tuple[Histogram, set[str]]:
    return backend.histogram(tile, how).on_host(), {backend.name}


def _packed_locks(_: Backend, tile: Tile) -> bytes:
    """Returns the map without its masking, which no dither reads. That packs to next to nothing."""
    return zlib.compress((arrays.to_host(tile.importance) & (1 << BLOCK_SIDE) - 1).tobytes(), 1)


def _sum(parts: list[tuple[Histogram, set[str]]]) -> tuple[Histogram, set[str]]:
    return Histogram.merged(cells for cells, _ in parts), set().union(
        *(names for _, names in parts)
    )


def _assign(
    palette: Palette, options: Options, block: Any, top: int, locks: bytes | None, above: Any
) -> tuple[Any, Any]:
    def job(backend: Backend) -> tuple[Any, Any]:
        tile, carry = Tile(backend.load(block).pixels, top), None if above is None else above.copy()
        if locks is not None:
            importance = np.frombuffer(zlib.decompress(locks), np.uint8).reshape(tile.shape[0], -1)
            tile = tile._replace(importance=importance)
        return backend.deliver(assign(backend, tile, palette, options, carry), block), carry

    return backends.run(options, block, job)
