"""A run on gpumvq's own output changes no byte."""

import io
from pathlib import Path
from random import Random

import numpy as np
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
    other = gpumvq.compress(photo(), dither="none", quality=99)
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


PICTURES = [
    photo(),
    photo(20, 14),
    photo()[:, :, 0],
    disc(),
    disc(20),
    disc(30)[:, :, 2:],
    ramp(120, 70, (0, 0, 0), (255, 199, 9)),
    photo() // 64 * 80,
]
CHOICES = {
    "colors": [3, 16, 100],
    "dither": ["none", "ordered", "atkinson"],
    "effort": [1, 2, 4],
    "palette": ["000 fff f00", "000 fff 00000000 f0000080", "000 555 aaa fff"],
    "keep": ["0f0"],
    "posterize": [2, "rgb565"],
    "matte": ["white"],
    "background": ["navy"],
    "space": ["srgb"],
    "method": ["tree"],
    "quality": [40, 85],
    "score": [70, 90],
    "lossy": [0, 70],
    "max_size": [3000, "1MB"],
    "exact": [False],
    "strip": [True],
    "png_type": ["indexed", "indexed8", "grey"],
}


def random_options(random):
    names = random.sample(sorted(CHOICES), random.randint(0, 4))
    return {name: random.choice(CHOICES[name]) for name in names}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_any_options_give_the_format_asked_for_and_a_file_that_stays(seed):
    random, written = Random(seed), 0
    for _ in range(40):
        source = encoded(random.choice(PICTURES), dpi=random.choice([None, (300, 300)]))
        if random.random() < 0.3:  # The input is often an earlier output, of another format.
            source = gpumvq.compress(source, format=random.choice(["tiff", "webp"]), quality=90)
        format = random.choice(["png", "png", "png", "gif", "tiff", "webp", "bmp"])
        options = random_options(random) | {"format": format}
        try:
            first = gpumvq.compress(source, **options)
        except gpumvq.OptionError:
            continue
        written += 1
        assert Image.open(io.BytesIO(first)).format == format.upper(), options
        assert gpumvq.compress(first, **options) == first, options
    assert written > 15


@pytest.mark.parametrize("seed", range(16))
def test_a_folder_that_is_converted_in_place_stays(run, seed):
    random = Random(seed)
    suffix = random.choice([".png", ".png", ".gif", ".tif", ".webp"])
    Path("in").mkdir()
    for number in range(3):
        pixels = np.roll(photo(60 + 9 * number, 40), number, axis=2)
        Image.fromarray(pixels).save(f"in/{number}{suffix}")
    flags = random.choice(
        [[], ["--quality", 70], ["--score", 70], ["--colors", 40], ["--no-exact"]]
    )
    words = "quantize", "in", "--ext", suffix, "-f", *flags, *["--shared-palette"] * (seed % 4 > 0)
    runs = []
    for _ in range(2):
        assert run(*words)[0] == 0
        runs.append({path.name: path.read_bytes() for path in Path("in").iterdir()})
    assert runs[0] == runs[1]


def test_a_tiff_that_we_wrote_still_becomes_a_bmp():
    tiff = gpumvq.compress(photo(), format="tiff")
    assert gpumvq.compress(tiff, format="bmp", max_size="1MB").startswith(b"BM")


@pytest.mark.parametrize("options", [{}, {"quality": 90}], ids=str)
def test_our_own_8_bit_file_gets_the_fewest_bits_on_request(options):
    wide = gpumvq.compress(photo(), 4, png_type="indexed8", **options)
    assert gpumvq.compress(wide, 4, png_type="indexed", **options)[24] == 2


def test_a_translucent_palette_is_not_blended_twice():
    options = {"palette": "000 fff 00000000 c8643280", "matte": "white"}
    first = gpumvq.compress(disc(), **options)
    assert gpumvq.compress(first, **options) == first


@pytest.mark.parametrize("pixels", PICTURES)
def test_at_defaults_a_png_needs_no_stamp(pixels):
    assert b"mvQP" not in gpumvq.compress(encoded(pixels))


def test_a_tiny_icon_goes_without_a_palette_that_would_cost_more():
    icon = gpumvq.quantize(disc(16)).to_array()
    assert len(gpumvq.compress(icon)) < 0.95 * len(gpumvq.compress(icon, png_type="indexed"))
