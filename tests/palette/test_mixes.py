"""Seen from afar, an area shows the closest colour that the palette can mix, lightness first."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image

import gpumvq
from gpumvq.color import UNIT, metric, pack
from tests.pictures import (
    DITHERS,
    assert_same,
    colors_in,
    decoded,
    disc,
    gap,
    landscape,
    noise,
    photo,
    ramp,
)

PICO_8 = "000 1d2b53 7e2553 008751 ab5236 5f574f c2c3c7 fff1e8"
PICO_8 += " ff004d ffa300 ffec27 00e436 29adff 83769c ff77a8 ffccaa"
REAL = {
    "black and white": "000 fff",
    "with red": "000 fff f00",
    "with yellow": "000 fff ff0",
    "six inks": "000 fff f00 ff0 0f0 00f",
    "seven inks": "000 fff f00 ff0 0f0 00f ff8000",
    "four greens": "0f380f 306230 8bac0f 9bbc0f",
    "PICO-8": PICO_8,
}
CORNERS = list(itertools.product((0, 255), repeat=3))
every_dither = pytest.mark.parametrize("dither", [name for name in DITHERS if name != "none"])
every_palette = pytest.mark.parametrize("palette", REAL.values(), ids=REAL)
some_colors = st.lists(st.tuples(*[st.integers(0, 255)] * 3), min_size=2, max_size=14, unique=True)


def from_afar(pixels, sigma=4):
    taps = np.exp(-(np.arange(-3 * sigma, 3 * sigma + 1) ** 2) / (2 * sigma**2))
    for axis in (0, 1):
        windows = np.lib.stride_tricks.sliding_window_view(pixels, len(taps), axis)
        pixels = windows @ (taps / taps.sum())
    return pixels


def oklab(pixels):
    colors = pack(np.rint(pixels).astype(np.uint8)).ravel()
    return metric("oklab").project(colors)[:, :3].reshape(pixels.shape) / UNIT


def areas(colors, dither, **options):
    """The mean that an area of each colour shows, away from its edges."""
    pixels = np.uint8(colors).repeat(64, axis=0)[None].repeat(96, axis=0)
    shown = gpumvq.quantize(pixels, dither=dither, **options).to_array()
    return shown.reshape(96, -1, 64, 3)[32:, :, 24:56].mean(axis=(0, 2))


def check_grey_ramp(palette, dither, has_black_and_white):
    greys = np.arange(0, 256, 15)[:, None].repeat(3, axis=1)
    shown = areas(greys, dither, palette=palette)
    assert np.diff(oklab(shown)[:, 0]).min() > -0.006
    if has_black_and_white:
        assert np.ptp(shown, axis=1).max() <= 12
        assert gap(shown, greys).max() <= 12


@every_dither
@every_palette
def test_a_grey_ramp_on_real_palettes(palette, dither):
    check_grey_ramp(palette, dither, palette.startswith("000 fff"))


@every_dither
@settings(max_examples=6)
@given(some_colors, st.booleans())
@example([(211, 134, 216), (14, 223, 211), (44, 0, 71)], False)
@example([(0, 154, 0), (176, 0, 255), (255, 0, 255), (80, 0, 255)], False)
@example([(236, 20, 87), (35, 135, 53)], False)
@example([(0, 0, 0), (128, 128, 128), (255, 0, 255)], False)
def test_a_grey_ramp_on_any_palette(dither, colors, has_black_and_white):
    check_grey_ramp(
        colors + [(0, 0, 0), (255, 255, 255)] * has_black_and_white, dither, has_black_and_white
    )


@pytest.mark.parametrize("dither", ["diffusion", "atkinson"])
def test_what_is_lighter_than_the_paper_takes_no_ink(dither):
    greys = np.arange(212, 232)[:, None].repeat(3, axis=1)
    assert (areas(greys, dither, palette="000 d3d3d3") == 0xD3).all()


def test_white_takes_the_lighter_of_two_hues():
    shown = areas([(255, 255, 255)], "diffusion", palette="d386d8 0edfd3 2c0047")
    assert shown.tolist() == [[0x0E, 0xDF, 0xD3]]


@every_dither
@settings(max_examples=6)
@given(some_colors, st.integers(0, 99))
def test_what_can_be_mixed_is_shown(dither, colors, seed):
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(colors)), 6)
    wanted = np.rint(weights @ colors)
    assert gap(areas(wanted, dither, palette=colors), wanted).mean() < 5


@every_dither
def test_on_black_and_white_ink_follows_lightness_for_every_hue(dither):
    colors = np.concatenate([CORNERS, [(255, 128, 0)], noise(30, 3)])
    lightness = [
        oklab(pixels)[:, 0] for pixels in (areas(colors, dither, palette="000 fff"), colors)
    ]
    assert gap(*lightness).max() < 0.025


@every_dither
def test_the_corners_of_the_cube_show_a_photo(dither):
    shown = gpumvq.quantize(photo(300, 200), palette=CORNERS, dither=dither).to_array()
    assert gap(from_afar(shown), from_afar(photo(300, 200))).mean() < 4


@every_dither
@every_palette
@pytest.mark.parametrize(
    "pixels", [photo(300, 200), landscape(200, 160)], ids=["photo", "landscape"]
)
def test_it_is_no_further_off_than_pillow(palette, dither, pixels):
    ours = gpumvq.quantize(pixels, palette=palette, dither=dither)
    theirs = Image.fromarray(pixels).quantize(palette=ours.to_pil()).convert("RGB")
    errors = [
        np.linalg.norm(
            oklab(from_afar(np.asarray(shown))) - oklab(from_afar(pixels)), axis=2
        ).mean()
        for shown in (ours.to_array(), theirs)
    ]
    # Pillow diffuses as Floyd and Steinberg do. The other dithers have a coarser grain.
    assert errors[0] <= errors[1] + 0.006 * (dither != "diffusion")


@every_dither
@pytest.mark.parametrize("colors", [2, 3, 5, 8])
def test_a_small_computed_palette_keeps_grey_grey(dither, colors):
    greys = ramp(256, 64, (0, 0, 0), (255, 255, 255))
    pixels = np.concatenate([greys, greys, np.full((32, 256, 3), (255, 0, 0), np.uint8)])
    result = gpumvq.quantize(pixels, colors + 1, dither=dither, keep="f00")
    shown = result.to_array()[:96].reshape(96, 16, 16, 3).mean(axis=(0, 2))
    assert (
        np.ptp(shown, axis=1).max()
        <= 12 + np.ptp(result.palette[result.palette[:, 0] < 255], axis=1).max()
    )
    assert np.diff(shown.mean(axis=1)).min() > -2


def test_no_dither_takes_the_nearest_colour():
    result = gpumvq.quantize(photo(), palette=PICO_8, dither="none")
    distances = np.linalg.norm(oklab(photo())[:, :, None] - oklab(result.palette), axis=3)
    assert (
        np.take_along_axis(distances, result.indices[..., None], 2)[..., 0] == distances.min(axis=2)
    ).all()


@every_dither
@pytest.mark.parametrize(
    "palette",
    ["000 fff f00", PICO_8 + " 0000 f008", noise(70, 3) // 2, noise(300, 3) // 2],
    ids=["3", "alpha", "70", "300"],
)
def test_all_back_ends_agree(cupy, dither, palette):
    results = [
        gpumvq.quantize(disc(40), palette=palette, dither=dither, dither_strength=0.9, backend=name)
        for name in ("numpy", "native", "cuda")
    ]
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])


def test_a_dense_palette_is_as_good_given_as_computed():
    own = gpumvq.quantize(photo(300, 200), dither_strength=1)
    again = gpumvq.quantize(photo(300, 200), palette=own.palette)
    errors = [
        gap(from_afar(r.to_array(), 1), from_afar(photo(300, 200), 1)).mean() for r in (again, own)
    ]
    assert errors[0] < 1.1 * errors[1]


def test_bayer_is_the_classic_pattern():
    shown = gpumvq.quantize(
        np.full((8, 8), 64, np.uint8), palette="000 fff", dither="bayer"
    ).indices
    np.testing.assert_array_equal(shown, np.tile([[0, 0], [1, 0]], (4, 4)))


def test_atkinson_at_three_quarters_is_the_classic():
    grey = photo(48, 32)[..., 1]
    levels, expected = np.pad(grey.astype(float), ((0, 2), (1, 2))), np.zeros(grey.shape)
    for y, x in np.ndindex(grey.shape):
        expected[y, x] = levels[y, x + 1] > 127.5
        error = levels[y, x + 1] - 255 * expected[y, x]
        for down, right in ((0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0)):
            levels[y + down, x + 1 + right] += error / 8
    shown = gpumvq.quantize(grey, palette="000 fff", dither="atkinson", dither_strength=0.75)
    assert (shown.indices == expected).mean() > 0.9


GRIDS = {1: (7,) * 4, 4: (4,) * 4, "rgb565": (5, 6, 5, 8), "argb4444": (4,) * 4}


@pytest.mark.parametrize("posterize", GRIDS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"colors": 9, "keep": "123456"},
        {"method": "tree", "dither": "none"},
        {"palette": PICO_8},
    ],
)
@pytest.mark.parametrize("pixels", [disc(), noise(4, 4, 3)], ids=["soft", "few"])
def test_posterized_entries_lie_on_the_grid(posterize, options, pixels):
    in_file = decoded(gpumvq.compress(pixels, posterize=posterize, **options), "RGBA")
    for color in colors_in(in_file) | colors_in(
        gpumvq.quantize(pixels, posterize=posterize, **options).palette
    ):
        for level, bits in zip(color, GRIDS[posterize], strict=False):
            assert level == level >> 8 - bits << 8 - bits | level >> bits


def test_dither_knows_the_grid():
    pixels = ramp(256, 64, (40, 60, 80), (120, 100, 90))
    errors = [
        gap(
            from_afar(gpumvq.quantize(pixels, posterize=4, dither=d).to_array()), from_afar(pixels)
        ).mean()
        for d in (True, False)
    ]
    assert errors[0] < 0.4 * errors[1]
