"""A picture is dithered for the inks of an e-paper panel, and written as its driver takes it."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpumvq
from tests.pictures import photo

DEVICE = "black,white,yellow,red,blue,lime"
# The yellow ink is lighter than the paper.
INKS = np.array(
    [(0, 0, 0), (161, 164, 165), (208, 190, 71), (156, 72, 75), (61, 59, 94), (58, 91, 70)]
)
WHITE, YELLOW = 1, 2


def flat(color):
    return np.full((64, 64, 3), color, np.uint8)


@pytest.mark.parametrize("dither", ["diffusion", "atkinson", "ordered"])
@pytest.mark.parametrize("color", [(255, 255, 255), (235, 235, 235), (205, 220, 240)], ids=str)
def test_a_pale_sky_is_not_yellow(color, dither):
    for options in ({"palette": INKS}, {"palette": DEVICE, "inks": INKS}):
        assert gpumvq.quantize(flat(color), dither=dither, **options).shares[YELLOW] < 0.05


def test_yellow_is_still_yellow():
    assert gpumvq.quantize(flat((250, 230, 40)), palette=INKS).shares[YELLOW] > 0.9


@pytest.mark.parametrize("linear", [False, True])
def test_no_tone_of_a_grey_ramp_is_clipped(linear):
    levels = range(0, 256, 15)
    options = {"palette": DEVICE, "inks": INKS, "linear": linear}
    shown = [INKS[gpumvq.quantize(flat(level), **options).indices].mean() for level in levels]
    assert (np.diff(shown) > 0).all()
    assert (shown[0], shown[-1]) == (0, INKS[WHITE].mean())


@pytest.mark.parametrize("dither", ["diffusion", "none"])
def test_the_file_has_the_devices_colours_in_their_order(dither):
    data = gpumvq.compress(photo(), palette=DEVICE, inks=INKS, dither=dither)
    image = Image.open(io.BytesIO(data))
    assert image.getpalette() == gpumvq.Quantizer(palette=DEVICE).palette.ravel().tolist()
    assert len(image.getcolors()) > 2
    assert gpumvq.compress(data, palette=DEVICE, inks=INKS, dither=dither) == data


def test_the_devices_own_colours_stay_solid():
    for index, color in enumerate(gpumvq.Quantizer(palette=DEVICE).palette):
        assert gpumvq.quantize(flat(color), palette=DEVICE, inks=INKS).shares[index] == 1


def test_a_clip_takes_inks_too():
    gpumvq.animate([photo(), photo()[::-1]], clip := io.BytesIO(), palette=DEVICE, inks=INKS)
    wanted = gpumvq.quantize(photo(), palette=DEVICE, inks=INKS).to_array()
    assert (np.asarray(Image.open(clip).convert("RGB")) == wanted).all()


@pytest.mark.parametrize("dither", ["diffusion", "ordered", "bayer"])
@pytest.mark.parametrize(("level", "light"), [(64, 0.051), (128, 0.216), (200, 0.578)])
def test_linear_light_decides_the_share_of_white(level, light, dither):
    result = gpumvq.quantize(flat(level), palette="black,white", linear=True, dither=dither)
    assert result.shares[1] == pytest.approx(light, abs=0.01)


def test_linear_light_holds_for_a_computed_palette():
    ramp = np.arange(256, dtype=np.uint8)[None].repeat(64, axis=0).repeat(2, axis=1)
    options = {"colors": 2, "keep": "black,white", "dither_strength": 1}
    assert gpumvq.quantize(ramp, linear=True, **options).shares[1] == pytest.approx(0.31, abs=0.02)


@pytest.mark.parametrize(("palette", "bits"), [("black,white", 1), ("000,fff,f00", 2), (DEVICE, 4)])
def test_raw_is_the_packed_rows_alone(palette, bits):
    pixels = photo(61, 40)
    rows = np.frombuffer(gpumvq.compress(pixels, palette=palette, format="raw"), np.uint8)
    each = np.unpackbits(rows.reshape(40, -1), axis=1)[:, : 61 * bits].reshape(40, 61, bits)
    indices = each @ (1 << np.arange(bits)[::-1])
    assert (indices == gpumvq.quantize(pixels, palette=palette).indices).all()


def test_a_panel_is_one_command_and_its_margins_are_white(run):
    Image.fromarray(photo(60, 60)).save("in.png")
    Path("inks.hex").write_text("\n".join(bytes(ink.tolist()).hex() for ink in INKS))
    words = "--canvas", "80x48", "--palette", DEVICE, "--inks", "inks.hex"
    assert run("quantize", "in.png", "-o", "panel.bin", *words)[0] == 0
    rows = np.fromfile("panel.bin", np.uint8).reshape(48, 40)
    assert (rows[:, :7] == 0x11).mean() > 0.98


@pytest.mark.parametrize("options", [{}, {"palette": "black,white"}], ids=str)
def test_inks_must_match_the_palette(options):
    with pytest.raises(gpumvq.OptionError, match="one colour for each"):
        gpumvq.quantize(photo(), inks=INKS, **options)
