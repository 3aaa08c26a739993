"""How the picture looks: dither, flat areas, small marks and transparency."""

import numpy as np
import pytest

import gpumvq
from gpumvq.backends.noise import blue_noise
from tests.pictures import (
    DITHERS,
    assert_same,
    blurred,
    colors_in,
    disc,
    gap,
    landscape,
    noise,
    over,
    photo,
    ramp,
)

every_dither = pytest.mark.parametrize("dither", DITHERS)
dithered = pytest.mark.parametrize("dither", DITHERS[1:])


@dithered
@pytest.mark.parametrize("ends", [((60, 110, 200), (190, 215, 250)), ((0, 0, 0), (40, 36, 50))])
def test_dither_hides_banding_in_step_with_its_strength(dither, ends):
    sky = ramp(512, 64, *ends)
    results = [gpumvq.quantize(sky, 8, dither=dither, dither_strength=s) for s in (0, 0.6, 1)]
    assert_same(results[0], gpumvq.quantize(sky, 8, dither="none"))
    errors = [gap(blurred(result.to_array()), blurred(sky)).mean() for result in results]
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.5 * errors[0]


def test_diffusion_has_no_seams():
    grey = np.full((400, 1500, 3), 100, np.uint8)
    shown = gpumvq.quantize(grey, palette=["000", "fff"], threads=5).to_array()[..., 0]
    bands = shown[16:, 16:-16].reshape(-1, 8, 1468).mean(axis=(1, 2))
    assert abs(bands - 100).max() < 2


def test_error_does_not_pile_up_beyond_the_palette():
    pixels = np.full((64, 128, 3), 100, np.uint8)
    pixels[:, :64] = 255, 0, 255
    shown = gpumvq.quantize(pixels, palette=["505050", "666666", "787878"]).to_array()
    assert abs(shown[:, 66:70].mean() - 100) < 2


def test_the_mask_is_blue_noise():
    mask = blue_noise()
    assert set(np.bincount(mask.ravel())) == {16}
    power = abs(np.fft.fft2(mask - mask.mean())) ** 2
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    assert power[radius < 0.15].mean() < 0.05 * power[radius > 0.35].mean()


@every_dither
@pytest.mark.parametrize("background", [(255, 255, 255), (228, 0, 43), (141, 82, 40)])
@pytest.mark.parametrize("colors", [8, 256])
def test_a_flat_background_stays_exact(dither, background, colors):
    page = np.full((400, 500, 3), background, np.uint8)
    page[100:300, 100:400] = photo(300, 200)
    shown = gpumvq.quantize(page, colors, dither=dither).to_array()
    shown[100:300, 100:400] = background
    assert colors_in(shown) == {background}


@pytest.mark.parametrize("colors", [16, 64, 256])
@pytest.mark.parametrize("shape", [(3, 4), (12, 12)])
@pytest.mark.parametrize("corner", [(301, 702), (1502, 2203)])
def test_a_small_red_dot_stays_red(colors, shape, corner):
    pixels = landscape(3000, 2000)
    dot = tuple(slice(at, at + side) for at, side in zip(corner, shape, strict=True))
    pixels[dot] = 220, 20, 30
    assert gap(gpumvq.quantize(pixels, colors).to_array()[dot], pixels[dot]).max() < 25


class TestTransparency:
    @every_dither
    @pytest.mark.parametrize("colors", [2, 3, 16, 256])
    @pytest.mark.parametrize("method", ["refined", "tree"])
    def test_transparent_and_opaque_stay_so(self, dither, colors, method):
        alpha = disc()[..., 3]
        shown = gpumvq.quantize(disc(), colors, dither=dither, method=method).to_array()[..., 3]
        assert (shown[alpha == 0] == 0).all()
        assert (shown[alpha == 255] == 255).all()

    @every_dither
    @pytest.mark.parametrize("level", [0, 255])
    def test_soft_edges_get_no_fringe(self, dither, level):
        pixels = disc(128)
        shown, edge = gpumvq.quantize(pixels, dither=dither).to_array(), pixels[..., 3] % 255 > 0
        error = (over(shown, level) - over(pixels, level))[edge]
        assert abs(error.mean()) < 1
        assert abs(error).mean() < 6

    @every_dither
    def test_hidden_colour_changes_nothing(self, dither):
        other, hidden = disc(), disc()[..., 3] == 0
        other[hidden, :3] = noise(hidden.sum(), 3)
        assert_same(*(gpumvq.quantize(pixels, 32, dither=dither) for pixels in (disc(), other)))

    @every_dither
    def test_opaque_rgba_is_as_its_rgb(self, dither):
        rgba = np.dstack([photo(), np.full((100, 150), 255, np.uint8)])
        a, b = (gpumvq.quantize(pixels, 32, dither=dither).to_array() for pixels in (rgba, photo()))
        np.testing.assert_array_equal(a[..., :3], b)

    def test_a_given_palette_gains_a_transparent_entry_at_its_end(self):
        result = gpumvq.quantize(disc(), palette=["fff", "000"])
        assert result.palette.tolist() == [[255] * 4, [0, 0, 0, 255], [0] * 4]

    def test_all_transparent(self):
        assert gpumvq.quantize(noise(5, 5, 4) * np.uint8([1, 1, 1, 0])).palette.tolist() == [
            [0] * 4
        ]

    def test_one_colour_cannot_hold_both(self):
        with pytest.raises(gpumvq.OptionError, match="at least 2"):
            gpumvq.quantize(disc(), 1)
