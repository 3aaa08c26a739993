import io
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.io.picture import Indexed
from gpumvq.io.writing import formats, gif
from tests.io import profiles
from tests.pictures import decoded, disc, encoded, noise, photo


@pytest.mark.parametrize(
    ("colors", "depth", "kind"),
    [(1, 1, 3), (2, 1, 3), (3, 2, 3), (5, 4, 3), (16, 4, 3), (17, 8, 3), (256, 8, 3), (257, 8, 2)],
)
def test_png_has_the_fewest_bits(tmp_path, colors, depth, kind):
    result = gpumvq.quantize(photo(101, 67), colors)
    result.save(tmp_path / "out.png")
    assert tuple((tmp_path / "out.png").read_bytes()[24:26]) == (depth, kind)
    np.testing.assert_array_equal(decoded(tmp_path / "out.png"), result.to_array())


def test_png_has_the_shortest_trns():
    result, file = gpumvq.quantize(disc(), 64), io.BytesIO()
    result.save(file)
    alphas = Image.open(file).info["transparency"]
    assert len(alphas) == (result.palette[:, 3] < 255).sum() < 64


@pytest.mark.parametrize("side", [1100, 2100])
def test_a_large_png_does_not_depend_on_the_threads(side):
    picture = Indexed(noise(side, side) // 64 * 9, noise(32, 3))
    data = formats.encode(picture, "png", 1)
    assert data == formats.encode(picture, "png", 3)
    np.testing.assert_array_equal(decoded(data), picture.to_array())


@pytest.mark.skipif(not shutil.which("pngcheck"), reason="pngcheck is not installed")
def test_pngcheck_passes_every_kind(tmp_path):
    tagged = encoded(photo(), icc_profile=profiles.WIDE, dpi=(72, 72))
    for number, colors in enumerate((2, 4, 16, 256, 1000)):
        for name, image in (("a", disc()), ("b", io.BytesIO(tagged))):
            gpumvq.quantize(image, colors).save(tmp_path / f"{name}{number}.png")
    gpumvq.quantize(photo(2100, 2100)).save(tmp_path / "large.png")
    subprocess.run(["pngcheck", "-q", *tmp_path.iterdir()], check=True)


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".webp"])
@pytest.mark.parametrize("colors", [3, 200, 400])
@pytest.mark.parametrize("pixels", [photo(), disc()], ids=["opaque", "alpha"])
def test_formats_hold_the_result_exactly(tmp_path, suffix, colors, pixels):
    result, mode = gpumvq.quantize(pixels, colors), "RGBA"[: pixels.shape[2]]
    result.save(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(decoded(tmp_path / f"out{suffix}", mode), result.to_array())
    np.testing.assert_array_equal(result.to_pil().convert(mode), result.to_array())


@pytest.mark.parametrize("colors", [2, 3, 5, 256])
def test_gif_holds_hard_transparency(tmp_path, colors):
    pixels = disc()
    pixels[..., 3] = 255 * (pixels[..., 3] > 127)
    result = gpumvq.quantize(pixels, colors)
    result.save(tmp_path / "out.gif")
    np.testing.assert_array_equal(decoded(tmp_path / "out.gif", "RGBA"), result.to_array())


@pytest.mark.parametrize(
    ("pixels", "colors", "name", "cause"),
    [
        (photo(), 300, "out.gif", "300 colours"),
        (disc(), 64, "out.gif", "partial transparency"),
        (noise(1, 70000, 3), 4, "out.gif", "65535"),
        (noise(1, 17000, 3), 4, "out.webp", "16383"),
        (photo(), 4, "out.jpg", "jpg cannot hold"),
    ],
)
def test_a_format_that_cannot_hold_it_says_so(tmp_path, pixels, colors, name, cause):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(gpumvq.OptionError, match=cause):
        gpumvq.quantize(pixels, colors).save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("bits", [2, 3, 5, 8])
def test_native_lzw_writes_what_pillow_does(bits):
    native = pytest.importorskip("gpumvq._native")
    random = np.random.default_rng(bits)
    shapes = [(1, n) for n in (*range(1, 40), *range(250, 270), *range(3935, 3965))]
    for shape in (*shapes, (400, 700), (5, 20000)):
        for share in (0, 0.1, 1):
            indices = random.integers(0, 1 << bits, shape, np.uint8) * (
                random.random(shape) < share
            )
            assert native.lzw(indices, bits) == gif._pillow_lzw(indices, bits), shape
