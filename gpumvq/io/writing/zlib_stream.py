"""Deflates rows in pieces, on threads. The bytes do not depend on the number of threads."""

from collections.abc import Callable, Iterator

import deflate
import numpy as np

from gpumvq.color import Array
from gpumvq.progress import ProgressCallback, run_in_parallel
from gpumvq.scanlines import Piece, zlib_stream

Rows = Callable[[int, int], Array]  # the bytes of the rows from one up to another, H×N

_WINDOW = 1 << 15
_PIECE_BYTES = 1 << 19  # priming with the window then costs a sixteenth more
# In so few bytes, libdeflate's fixed codes matter, and the time of its best level does not.
_TINY_BYTES, _TINY_LEVEL = 1 << 14, 12
HASTY, PLAIN = 0, 1  # efforts that need no extension
# For those: libdeflate's level for a picture of up to so many bytes, and zlib's beyond.
_LEVEL_UP_TO_BYTES = {HASTY: [(1 << 22, 5)], PLAIN: [(1 << 20, 10), (1 << 22, 6)]}
_PIECE_LEVEL = 4
_DEPTH_AND_PASSES = {2: (2, 1), 3: (4, 1), 4: (16, 3), 5: (64, 5)}  # by effort


def compressed(
    rows: Rows, height: int, effort: int, threads: int, on_progress: ProgressCallback
) -> list[bytes]:
    row_bytes = rows(0, 1).size
    for most, level in ((_TINY_BYTES, _TINY_LEVEL), *_LEVEL_UP_TO_BYTES.get(effort, ())):
        if height * row_bytes <= most:
            return [bytes(deflate.zlib_compress(rows(0, height).ravel().data, level))]
    count = max(1, min(height, height * row_bytes // _PIECE_BYTES))
    tops, back = [height * i // count for i in range(count + 1)], -(-_WINDOW // row_bytes)
    pieces: dict[int, Piece] = {}

    def pack(number: int) -> Iterator[float]:
        # Primed with the bytes before it, a piece packs as well as if the stream were whole.
        first = max(0, tops[number] - back)
        history = min(_WINDOW, (tops[number] - first) * row_bytes)
        data = rows(first, tops[number + 1]).ravel()[(tops[number] - first) * row_bytes - history :]
        packed = _piece(data, history, row_bytes, effort, is_last=number == count - 1)
        pieces[number] = Piece(packed, deflate.adler32(data[history:].data), len(data) - history)
        yield 1

    run_in_parallel(pack, range(count), threads, on_progress)
    return zlib_stream([pieces[number] for number in range(count)])


def trial_size(rows: Array) -> int:
    """Returns a quick measure by which to rank ways of laying out the same rows."""
    return len(deflate.deflate_compress(np.ascontiguousarray(rows).ravel().data, 5))


def _piece(data: Array, history: int, row_bytes: int, effort: int, is_last: bool) -> bytes:
    if effort > PLAIN:
        from gpumvq import _native

        return _native.deflate(data, history, row_bytes, *_DEPTH_AND_PASSES[effort], is_last)
    from zlib_ng import zlib_ng

    packer = zlib_ng.compressobj(
        _PIECE_LEVEL, zlib_ng.DEFLATED, -15, 9, zdict=data[:history].tobytes()
    )
    end = zlib_ng.Z_FINISH if is_last else zlib_ng.Z_SYNC_FLUSH
    return packer.compress(data[history:].data) + packer.flush(end)
