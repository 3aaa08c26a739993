"""Graphics come through clean, by measures that a mean score is blind to."""

import io

import numpy as np
import pytest
from PIL import Image

import gpumvq
from benchmarks import drawn
from gpumvq.backends.tables import ColorSet
from tests.pictures import assert_same, colors_in, decoded, encoded, gap, noise, photo, ramp

EFFORTS = [{}, {"effort": 2}, {"effort": 5}, {"lossy": 70}]


def fault(graphic, **options):
    file = gpumvq.compress(graphic.pixels, quality=graphic.quality, **options)
    return graphic.fault(decoded(file, "RGBA"))


@pytest.mark.parametrize("options", [{}, {"effort": 1}, {"effort": 2}], ids=str)
def test_a_shadow_has_no_rings(options):
    assert fault(drawn.shadow(), **options) < 1.1


@pytest.mark.parametrize("draw", [drawn.heat_map, drawn.swatches])
@pytest.mark.parametrize(
    "options", [*EFFORTS, {"effort": 1}, {"format": "gif"}, {"dither": "ordered"}], ids=str
)
def test_even_areas_stay_even(draw, options):
    assert fault(draw(), colors=64, **options) == 0


def test_every_back_end_finds_the_even_areas(backend):
    graphic = drawn.cells(noise(12, 14, 3), 6)
    result = gpumvq.quantize(graphic.pixels, 16, backend=backend)
    assert graphic.fault(np.dstack([result.to_array(), graphic.pixels[:, :, 0]])) == 0


def test_dask_finds_them_too():
    import dask.array

    pixels = drawn.heat_map().pixels
    result = gpumvq.dask.quantize(dask.array.from_array(pixels, (37, -1, -1)), 64)
    assert_same(result, gpumvq.quantize(pixels, 64))


@pytest.mark.parametrize("turns", [0, 1])
def test_a_gradient_beside_them_is_still_dithered(turns):
    gradient = np.rot90(ramp(510, 510, (200, 30, 30), (250, 70, 50)), turns)
    pixels = np.hstack([drawn.heat_map().pixels, gradient])
    shown = gpumvq.quantize(pixels, 32).to_array()[:, 510:]
    along_its_steps = np.diff(shown, axis=turns).any(axis=2)
    assert along_its_steps.mean() > 0.1


def test_a_set_of_thousands_of_colours_misses_none():
    colors = np.random.default_rng(0).integers(0xFF000000, 1 << 32, 8000, np.uint32)
    assert ColorSet.of(colors).hold(colors).all()


@pytest.mark.parametrize("draw", [drawn.sprites, drawn.tiles])
@pytest.mark.parametrize("options", EFFORTS, ids=str)
def test_what_repeats_in_the_source_repeats(draw, options):
    assert fault(draw(), **options) == 0


def test_it_repeats_in_a_gif_too():
    assert fault(drawn.tiles(), format="gif") == 0


@pytest.mark.parametrize("draw", [drawn.marks, drawn.even_alpha])
@pytest.mark.parametrize("options", EFFORTS, ids=str)
def test_the_search_leaves_marks_and_an_even_alpha(draw, options):
    assert fault(draw(), **options) <= fault(draw(), lossy=0) <= 1


@pytest.mark.parametrize("options", [{}, {"lossy": 0}, {"effort": 2}, {"format": "gif"}], ids=str)
def test_a_low_quality_gives_no_specks(options):
    assert fault(drawn.highlight(), **options) < 20


@pytest.mark.parametrize("options", [{}, {"effort": 2}, {"effort": 1}], ids=str)
def test_a_legend_on_a_photo_is_not_speckled(options):
    pixels = photo(1200, 800) // 8 * 7 + noise(800, 1200, 3) // 32
    swatches = [np.s_[21 + 30 * number : 45 + 30 * number, 21:45] for number in range(6)]
    for number, swatch in enumerate(swatches):
        pixels[swatch] = pixels[400, 300 + 100 * number]
    shown = decoded(gpumvq.compress(pixels, **options))
    assert [len(colors_in(shown[swatch])) for swatch in swatches] == [1] * 6


@pytest.mark.parametrize("size", [(1200, 800), (2100, 1400)])
def test_a_small_shaded_detail_keeps_its_hue_among_stray_pixels(size):
    pixels = photo(*size).copy()
    pixels[::37, ::41] = noise(*pixels[::37, ::41].shape)
    radius = np.hypot(*(np.indices(size[::-1]) - [[[600]], [[300]]]))
    is_disc = radius < 13
    shading = (0.6 + radius[is_disc, None] / 32) * (60, 175, 190)
    pixels[is_disc] = shading + noise(len(shading), 1) // 16
    shown = decoded(gpumvq.compress(pixels))
    assert gap(shown[is_disc].mean(axis=0), pixels[is_disc].mean(axis=0)).max() < 12


@pytest.mark.parametrize("side", [520, 1100])
@pytest.mark.parametrize(("rest", "one"), [(255, 0), (3, 0), (200, 255)])
def test_one_transparent_or_opaque_pixel_stays_so(side, rest, one):
    for x in range(4):
        pixels = np.dstack([photo(side, side), np.full((side, side), rest, np.uint8)])
        pixels[0, x, 3] = one
        assert gpumvq.quantize(pixels, 16, dither="none").to_array()[0, x, 3] == one


@pytest.mark.parametrize("pixels", [photo(), photo() // 128 * 200], ids=["photo", "exact"])
def test_a_kept_colour_is_in_the_png_though_no_pixel_has_it(pixels):
    data = gpumvq.compress(encoded(pixels), 16, keep="0f0")
    assert [0, 255, 0] in np.reshape(Image.open(io.BytesIO(data)).getpalette(), (-1, 3)).tolist()
