"""The search by segments, whose best paths are written as deflate's tokens."""

import io
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpumvq
from gpumvq import _native
from gpumvq.backends.segments import SegmentLayout
from gpumvq.io.reading.png_stream import read_chunks
from tests.pictures import (
    DANDELIONS,
    blurred,
    colors_in,
    decoded,
    disc,
    gap,
    landscape,
    noise,
    over,
    photo,
    ramp,
)


def rows_in(data):
    """By zlib, which checks the stream's sum."""
    chunks = read_chunks(io.BytesIO(data))
    return zlib.decompress(b"".join(body for name, body in chunks if name == b"IDAT"))


def test_a_large_photo_is_searched_at_defaults():
    pixels = decoded(DANDELIONS)[:2000, :2400]
    data = gpumvq.compress(pixels)
    plain = gpumvq.compress(pixels, effort=1)
    assert len(data) < 0.87 * len(plain)
    assert len(rows_in(data)) == 2000 * 2401
    errors = [gap(blurred(decoded(file)), blurred(pixels)).mean() for file in (data, plain)]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 1), (2, 40000), (61, 67), (300, 3100)])
@pytest.mark.parametrize(("colors", "depth"), [(2, 1), (4, 2), (16, 4), (17, 8), (256, 8)])
def test_any_shape_and_depth(shape, colors, depth):
    pixels = photo(*shape[::-1])
    data = gpumvq.compress(pixels, colors, effort=2, png_type="indexed")
    first = gpumvq.quantize(pixels, colors).to_array()
    assert data[24] <= depth
    assert len(rows_in(data)) == shape[0] * (1 + -(-shape[1] * data[24] // 8))
    assert len(colors_in(decoded(data))) <= colors
    assert gap(decoded(data), pixels).mean() <= 1.7 * gap(first, pixels).mean() + 1


@pytest.mark.parametrize("png_type", ["indexed", "indexed8"])
def test_sheets_that_take_turns_in_a_ring_give_the_bytes_of_those_that_all_fit(png_type):
    pixels = decoded(DANDELIONS)[:2000, :2400]
    files = {gpumvq.compress(pixels, png_type=png_type, threads=count) for count in (1, 2, 32)}
    assert len(files) == 1


@pytest.mark.parametrize("effort", [2, 3])
@pytest.mark.parametrize(
    "pixels",
    # Only a wide or a large picture has enough segments to fill AVX-512.
    [photo(700, 900), disc(300), np.tile(photo(47, 451), (1, 7, 1)), np.tile(disc(61), (1, 53, 1))],
    ids=["opaque", "alpha", "wide", "wide with alpha"],
)
def test_the_bytes_depend_on_no_thread_or_vector_width(instructions, pixels, effort):
    found = gpumvq.compress(pixels, effort=effort, threads=3)
    _native.limit_vector_level(0)
    assert gpumvq.compress(pixels, effort=effort, threads=1) == found


@pytest.mark.parametrize("effort", [2, 3])
@pytest.mark.parametrize("lossy", [None, 100])
class TestPromises:
    def test_flat_and_kept_colours(self, effort, lossy):
        source = landscape(500, 300)
        source[20:90, 30:400] = 150, 175, 232
        source[200:204, 20:24] = 1, 2, 200
        data = gpumvq.compress(source, 64, effort=effort, lossy=lossy, keep=[(1, 2, 200)])
        for area in (np.s_[20:90, 30:400], np.s_[200:204, 20:24]):
            np.testing.assert_array_equal(decoded(data)[area], source[area])

    def test_kept_colours_in_patterns_that_runs_and_copies_nearly_fit(self, effort, lossy):
        random = np.random.default_rng(0)
        kept = random.integers(0, 256, (200, 3), np.uint8)
        pattern = random.integers(0, len(kept), (300, 900))
        # A short copy is followed by a run of what the copy's source has before and in it.
        for y in range(1, 300, 2):
            for x in range(8 + y % 16, 880, 16):
                length, period = random.integers(2, 5, 2)
                shift = random.integers(-3, 4)
                above = pattern[y - 1, x + shift - 4 : x + shift]
                pattern[y, x - length : x] = above[-length:]
                pattern[y, x : x + 8] = np.resize(above[-period:], 8)
        source = np.vstack([kept[pattern], photo(900, 100)])
        data = gpumvq.compress(source, effort=effort, lossy=lossy, keep=kept.tolist())
        np.testing.assert_array_equal(decoded(data)[:300], source[:300])

    def test_alpha(self, effort, lossy):
        source = disc(300)
        first = gpumvq.quantize(source).to_array()
        shown = decoded(gpumvq.compress(source, effort=effort, lossy=lossy), "RGBA")
        for level in (0, 255):
            assert (shown[..., 3][source[..., 3] == level] == level).all()
            meant = blurred(over(source, level), 4)
            errors = [gap(blurred(over(one, level), 4), meant).max() for one in (shown, first)]
            # The highest lossy is plainly coarse, and its worst place varies much by chance.
            assert errors[0] < (2 if lossy == 100 else 1.3) * errors[1]


def test_no_seam_shows_between_strips_or_segments():
    sky = ramp(3200, 400, (40, 70, 150), (200, 215, 240)) + noise(400, 3200, 3) // 64
    sky[:, :, 1] += np.arange(400, dtype=np.uint16)[:, None].astype(np.uint8) // 32
    error = decoded(gpumvq.compress(sky, 32, effort=2)).astype(float) - sky
    layout = SegmentLayout.of(sky.shape[:2], 32, 8, 16, (1, 2, 3, 4), 12_000)
    assert layout.strip_rows < 200
    for axis, step in ((1, layout.strip_rows), (0, layout.segment_length)):
        squared = (error**2).mean(axis=(axis, 2))
        for edge in (squared[step::step], squared[step - 1 : -1 : step]):
            assert edge.mean() < 1.15 * squared.mean()


@given(st.integers(1, 30000), st.integers(1, 60000), st.sampled_from([2, 4, 16, 256]))
def test_a_layout_covers_its_image_and_copies_within_deflates_reach(height, width, colors):
    layout = SegmentLayout.of((height, width), colors, 8, 16, (1, 2, 3, 4), 12_000)
    assert layout.segments * layout.segment_length >= width
    assert layout.segment_length < 256
    assert layout.segments * layout.strips_a_sheet % 16 == 0
    assert (layout.sheets - 1) * layout.sheet_rows < height <= layout.sheets * layout.sheet_rows
    assert 0 < layout.distances()[layout.literals :].min() <= layout.distances().max() <= 32768


def test_max_size_on_this_path():
    pixels = photo(900, 600)
    limit = len(gpumvq.compress(pixels, effort=2)) // 2
    data = gpumvq.compress(pixels, effort=2, max_size=limit)
    assert 0.9 * limit <= len(data) <= limit
    assert Image.open(io.BytesIO(data)).size == (900, 600)
