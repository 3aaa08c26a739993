import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpumvq import _native
from tests.pictures import noise

runs = st.lists(
    st.tuples(st.integers(0, 5), st.sampled_from([1, 1, 1, 2, 7, 8, 257, 258, 259, 40000])),
    min_size=1,
    max_size=60,
)


def packed(data, history=0, row_bytes=100, is_last=True):
    return _native.deflate(np.frombuffer(data, np.uint8), history, row_bytes, 8, 2, is_last)


@given(runs, st.integers(1, 50000), st.floats(0, 0.99))
def test_pieces_inflate_to_what_went_in(runs, row_bytes, share):
    data = b"".join(bytes([value]) * length for value, length in runs) * 2
    cut = max(1, int(share * len(data)))
    start = max(0, cut - 32768)
    stream = packed(data[:cut], 0, row_bytes, False) + packed(data[start:], cut - start, row_bytes)
    assert zlib.decompress(stream, -15) == data


@pytest.mark.parametrize("levels", [2, 256])
def test_noise_packs_to_near_its_entropy(levels):
    data = (noise(200_000) % np.uint16(levels)).astype(np.uint8).tobytes()
    assert zlib.decompress(packed(data), -15) == data
    assert len(packed(data)) < len(data) * np.log2(levels) / 8 * 1.35


def test_skewed_counts_get_codes_of_a_legal_length():
    counts = np.rint(1.62 ** np.arange(24)).astype(int)
    data = (
        np.random.default_rng(0).permutation(np.arange(24, dtype=np.uint8).repeat(counts)).tobytes()
    )
    assert zlib.decompress(packed(data), -15) == data


def test_text_on_a_flat_page_packs_better_than_in_zlib():
    page, glyphs = np.zeros((300, 900), np.uint8), noise(20, 10, 7) // 64
    for number, (y, x) in enumerate(noise(400, 2).astype(int)):
        page[y // 10 * 10 : y // 10 * 10 + 10, 3 * x : 3 * x + 7] = glyphs[number % 20]
    assert len(packed(page.tobytes(), row_bytes=900)) < 0.97 * len(zlib.compress(page.tobytes(), 9))
