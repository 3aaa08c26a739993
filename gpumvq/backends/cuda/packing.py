"""Deflates searched sheets on the device. The host only builds each sheet's Huffman codes."""

from dataclasses import dataclass

import numpy as np

from gpumvq import _native
from gpumvq.backends.arrays import BackendArray, import_cupy
from gpumvq.backends.cuda.launching import launch, launch_grid
from gpumvq.backends.cuda.runtime import BLOCK, WARP, constant, upload
from gpumvq.backends.segments import TOKEN_PARTS, SegmentLayout
from gpumvq.color import Array
from gpumvq.scanlines import Piece, adler_of_sums

_SPARE_BYTES = 3  # a hash reads so far past the last place


@dataclass(frozen=True)
class _Tokens:
    each: BackendArray  # rows × pitch
    lengths: BackendArray  # of each row
    layout: SegmentLayout

    def arguments(self) -> tuple[BackendArray, BackendArray, int, int, int]:
        return self.each, self.lengths, self.layout.pitch, len(self.each), self.layout.sheet_rows


def pack_sheets(
    indices: BackendArray, choices: BackendArray, layout: SegmentLayout, ends_image: bool
) -> list[Piece]:
    """Returns a piece for each sheet of these rows.

    `choices` has the search's candidate for each pixel.
    """
    cupy = import_cupy()
    rows = len(indices)
    sheets = -(-rows // layout.sheet_rows)
    scanlines = cupy.zeros(rows * layout.pitch + _SPARE_BYTES, np.uint8)
    sums = cupy.zeros((sheets, 2), np.uint64)
    shape = layout.width, layout.depth, layout.pitch, rows, layout.sheet_rows
    launch("lay_out_rows", rows * WARP, indices, *shape, scanlines, sums)
    tokens = _tokenize(scanlines, choices, layout, sheets)

    counts = cupy.empty((sheets, TOKEN_PARTS), np.uint32)
    launch_grid("count_tokens", sheets, BLOCK, *tokens.arguments(), counts)
    blocks = [
        _native.TokenBlock(own, ends_image and sheet == sheets - 1)
        for sheet, own in enumerate(counts.get())
    ]
    pieces = []
    for sheet, (deflated, own) in enumerate(zip(_bits(tokens, blocks), sums.get(), strict=True)):
        size = min(layout.sheet_rows, rows - sheet * layout.sheet_rows) * layout.pitch
        plain, weighted = own.tolist()
        pieces.append(Piece(deflated.tobytes(), adler_of_sums(plain, weighted, size), size))
    return pieces


def _tokenize(
    scanlines: BackendArray, choices: BackendArray, layout: SegmentLayout, sheets: int
) -> _Tokens:
    cupy = import_cupy()
    rows = len(choices)
    hash_matches = cupy.empty(rows * layout.pitch, np.uint16)
    sizes = hash_matches.size, layout.sheet_rows * layout.pitch
    launch_grid(
        "find_hash_matches", sheets * constant("HASH_PARTS"), WARP, scanlines, *sizes, hash_matches
    )
    tokens = _Tokens(
        cupy.empty((rows, layout.pitch), np.uint32), cupy.empty(rows, np.int32), layout
    )
    launch_grid(
        "tokenize_rows",
        -(-rows // WARP),
        WARP,
        scanlines,
        hash_matches,
        choices,
        upload(layout.distances()),
        layout.width,
        layout.depth,
        layout.literal_bits,
        layout.pitch,
        rows,
        layout.sheet_rows,
        tokens.each,
        tokens.lengths,
    )
    return tokens


def _bits(tokens: _Tokens, blocks: list[_native.TokenBlock]) -> list[Array]:
    """Returns each block's bytes."""
    cupy = import_cupy()
    rows = len(tokens.each)
    codes = upload(np.frombuffer(b"".join(block.codes() for block in blocks), np.uint64))
    edges = np.cumsum([0, *(block.size for block in blocks)], dtype=np.int64)
    starts = upload(8 * edges[:-1] + [block.tokens_start for block in blocks])
    row_bits = cupy.empty(rows, np.int32)
    words = cupy.zeros(-(-int(edges[-1]) // 4), np.uint32)
    launch("measure_rows", rows * WARP, *tokens.arguments(), codes, row_bits)
    launch("write_bits", rows * WARP, *tokens.arguments(), codes, row_bits, starts, words)
    parts = np.split(words.get().view(np.uint8), edges[1:])[:-1]
    for block, part in zip(blocks, parts, strict=True):
        block.put_ends(part)
    return parts
