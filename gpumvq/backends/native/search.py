"""The searches on the CPU: this file shares an image among threads for kernels/search/."""

from collections.abc import Callable, Iterator

import deflate
import numpy as np
from numpy.typing import NDArray

from gpumvq import _native, stop
from gpumvq.backends.protocol import GRADIENT_FIELDS, Beam, PerceptualModel, Trial
from gpumvq.backends.segments import Layout
from gpumvq.backends.tables import ColorSet, masking_shape, perception_words
from gpumvq.color import Array, Colors, code_bits, index_bits
from gpumvq.progress import Watch, in_steps
from gpumvq.scanlines import Piece, packed_rows, zlib_stream

Box = tuple[int, int, int, int]  # left, top, width and height

# The search by rows goes by tiles, which are fixed by the image, so threads change nothing. Each
# starts with no rows to copy from, which costs about three rows' bytes.
_LEAST_ROWS, _LEAST_PIXELS, _MOST_COLUMNS = 192, 1 << 17, 4096
_MOST_ROWS = 8192  # places within a tile are 16 bits each way
_STEP_PIXELS = 1 << 15  # between two looks at the watch
_EVEN = np.empty(0, np.uint8)


def native_model(model: PerceptualModel) -> _native.PerceptualModel:
    return _native.PerceptualModel(perception_words(), model.feedback, model.scale)


def shaded_palette(trial: Trial) -> _native.ShadedPalette:
    return _native.ShadedPalette(native_model(trial.model), trial.colors)


class NativeSearcher:
    def __init__(self, pixels: Array, locked: Colors, threads: int) -> None:
        self._pixels = pixels
        self._locked = ColorSet.of(locked)
        self._threads = threads
        self._masking = np.empty(masking_shape(*pixels.shape[:2]), np.uint8)
        _native.mask_image(pixels, self._masking, threads)

    def gradient(self, trial: Trial, patches: int, shift: int) -> NDArray[np.int64]:
        sums = np.zeros((len(trial.colors), GRADIENT_FIELDS), np.int64)
        source = self._source(trial)
        source.measure_gradient(trial.indices, trial.colors, patches, shift, sums, self._threads)
        return sums

    def deflate_by_segments(self, trial: Trial, layout: Layout, watch: Watch) -> list[bytes]:
        pieces: dict[int, Piece] = {}
        distances = layout.distances()

        def pack(sheet: int, choices: Array) -> None:
            top = sheet * layout.sheet_rows
            indices = trial.indices[top : top + len(choices)]
            rows = packed_rows(indices, layout.depth, spare_bytes=8)
            is_last = sheet == layout.sheets - 1
            block = _native.pack_sheet(
                rows, layout.literal_bits, choices, layout.per_byte, distances, is_last
            )
            pieces[sheet] = Piece(block, deflate.adler32(rows.data), rows.size)

        self._search_sheets(trial, layout, pack, watch)
        return zlib_stream([pieces[sheet] for sheet in range(layout.sheets)])

    def choose_by_segments(self, trial: Trial, layout: Layout, watch: Watch) -> None:
        self._search_sheets(trial, layout, lambda *_: None, watch)

    def choose_by_rows(self, trial: Trial, rows: int, columns: int, watch: Watch) -> None:
        palette = shaded_palette(trial)
        depth = index_bits(len(trial.colors))

        def parse(box: Box) -> Iterator[float]:
            _, _, width, height = box
            region = self._region(trial, box)
            parser = _native.row_parser(region, palette, trial.indices, depth, rows, columns)
            step = max(1, _STEP_PIXELS // width)
            for top in range(0, height, step):
                parser.parse_rows(step)
                yield min(step, height - top) / height

        in_steps(parse, _tiles(*trial.indices.shape), self._threads, watch)

    def lzw(self, trial: Trial, clear: int, shown: Colors, beam: Beam, watch: Watch) -> bytes:
        # The dictionary runs through the whole image, so its bands are taken in turn.
        height, width = trial.indices.shape
        parser = _native.LzwParse(
            trial.colors, clear, code_bits(len(trial.colors)), beam.states, beam.keeps
        )
        step = max(1, _LEAST_PIXELS // width)
        for top in range(0, height, step):
            band = self._region(trial, (0, top, width, min(step, height - top)))
            parser.parse(band, trial.indices, shown)
            watch(top / height)
            stop.check()
        return parser.finish()

    def _source(self, trial: Trial) -> _native.Source:
        locked = self._locked
        model = native_model(trial.model)
        return _native.Source(
            self._pixels, self._masking, locked.slots, locked.multiplier, locked.shift, model
        )

    def _region(self, trial: Trial, box: Box) -> _native.Region:
        shares = _EVEN if trial.shares is None else trial.shares
        return _native.Region(self._source(trial), *box, shares)

    def _search_sheets(
        self, trial: Trial, layout: Layout, take: Callable[[int, Array], None], watch: Watch
    ) -> None:
        source = self._source(trial)
        palette = shaded_palette(trial)
        words = layout.words()

        def search_sheet(sheet: int) -> Iterator[float]:
            rows = min(layout.sheet_rows, layout.height - sheet * layout.sheet_rows)
            choices = np.empty((rows, layout.width), np.uint8)
            _native.search_sheet(source, palette, words, trial.indices, sheet, choices)
            take(sheet, choices)
            yield 1

        in_steps(search_sheet, range(layout.sheets), self._threads, watch)


def _tiles(height: int, width: int) -> list[Box]:
    across = -(-width // _MOST_COLUMNS)
    down = max(1, height // max(_LEAST_ROWS, min(_MOST_ROWS, _LEAST_PIXELS * across // width)))
    # Columns are cut on whole bytes, at any depth.
    lefts = [*(width * i // across // 8 * 8 for i in range(across)), width]
    tops = [height * i // down for i in range(down + 1)]
    return [
        (lefts[i], tops[j], lefts[i + 1] - lefts[i], tops[j + 1] - tops[j])
        for j in range(down)
        for i in range(across)
    ]


def find_twins(pixels: Array, locked: Colors) -> tuple[int, Array]:
    """How many pixels repeat another; and if any do, the first that each repeats, or itself."""
    twins = np.empty(pixels.shape[:2], np.uint32)
    table = ColorSet.of(locked)
    return _native.find_repeats(pixels, table.slots, table.multiplier, table.shift, twins), twins
