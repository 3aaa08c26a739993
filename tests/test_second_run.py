"""A run on gpumvq's own output changes no byte."""

import io

import pytest
from PIL import Image

import gpumvq
from tests.pictures import decoded, disc, encoded, photo, ramp

SETTINGS = [
    {},
    {"quality": 80},
    {"quality": 60, "strip": True},
    {"max_size": 7000},
    {"exact": False, "lossy": 60},
    {"colors": 7, "effort": 1},
    {"palette": "000 fff f00 840"},
    {"posterize": 3},
    {"max_size": 5000, "exact": False, "keep": "0f0"},
]


@pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp"])
@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_in_every_format(format, options):
    first = gpumvq.compress(encoded(photo(), dpi=(300, 300)), format=format, **options)
    assert decoded(first).shape == photo().shape
    assert gpumvq.compress(first, format=format, **options) == first


@pytest.mark.parametrize("options", SETTINGS[:3], ids=str)
@pytest.mark.parametrize(
    ("pixels", "format"),
    [
        (photo(), "bmp"),
        (disc(), "png"),
        (disc(), "webp"),
        (photo()[:, :, 0], "png"),
        (ramp(200, 9, (0, 0, 0), (255, 199, 9)), "png"),
        (photo(3, 3), "png"),
    ],
    ids=["bmp", "alpha", "alpha in webp", "grey", "smooth", "tiny"],
)
def test_with_every_kind_of_picture(pixels, format, options):
    first = gpumvq.compress(encoded(pixels), format=format, **options)
    assert decoded(first).shape[:2] == pixels.shape[:2]
    assert gpumvq.compress(first, format=format, **options) == first


def test_only_a_lower_quality_reduces_it():
    first = gpumvq.compress(photo(), quality=80)
    assert gpumvq.compress(first, quality=90) == gpumvq.compress(first) == first
    assert len(gpumvq.compress(first, quality=50)) < 0.9 * len(first)


@pytest.mark.parametrize(
    "options",
    [
        {"colors": 9},
        {"strip": True},
        {"max_size": 2000},
        {"background": "red"},
        {"matte": "red"},
        {"palette": "000 fff"},
        {"exact": False, "lossy": 90},
        {"posterize": 4},
    ],
    ids=str,
)
def test_other_options_still_have_their_effect(options):
    first = gpumvq.compress(encoded(disc(128), dpi=(300, 300)))
    assert len(gpumvq.compress(first, **options)) != len(first)


def test_an_indexed_file_from_elsewhere_is_reduced():
    foreign = encoded(Image.open(io.BytesIO(gpumvq.compress(photo()))))
    assert len(gpumvq.compress(foreign, quality=80)) < 0.9 * len(foreign)


def test_a_file_that_was_edited_is_not_taken_for_done():
    first = gpumvq.compress(photo(), quality=80)
    other = gpumvq.compress(photo(), dither="none")
    stamp_and_end = 18 + 12
    grafted = other[:-stamp_and_end] + first[-stamp_and_end:]
    assert len(gpumvq.compress(grafted, quality=80)) < 0.9 * len(grafted)


def test_in_place_the_file_is_not_even_touched(run, tmp_path):
    icon = tmp_path / "icon.png"
    icon.write_bytes(encoded(disc()))
    words = "quantize", icon, "--quality", "65-80", "--ext", ".png", "-f"
    assert run(*words)[0] == 0
    before = icon.read_bytes(), icon.stat().st_mtime_ns
    assert run(*words)[0] == 0
    assert (icon.read_bytes(), icon.stat().st_mtime_ns) == before
