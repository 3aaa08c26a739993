"""`compress`: small files that keep every promise of `quantize`."""

import io
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image, ImageDraw

import gpumvq
from gpumvq import _native
from tests import processes
from tests.io import profiles
from tests.pictures import (
    blurred,
    colors_in,
    decoded,
    disc,
    encoded,
    gap,
    landscape,
    noise,
    over,
    photo,
    ramp,
)

PHOTO = photo(300, 200)


def saved(result, format="png"):
    result.save(file := io.BytesIO(), format)
    return file.getvalue()


def screenshot():
    image = Image.new("RGB", (420, 260), "#f4f1ea")
    image.paste(Image.fromarray(photo(120, 80)), (280, 20))
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 230, 420, 260), "#e4002b")
    for line in range(9):
        draw.text(
            (8, 6 + 24 * line), "the quick brown fox, the lazy dog"[line:], "#203040", font_size=16
        )
    return np.asarray(image)


@pytest.mark.parametrize("format", ["png", "gif", "webp", "tiff"])
@pytest.mark.parametrize("pixels", [PHOTO, screenshot()], ids=["photo", "screenshot"])
def test_the_file_is_smaller_and_looks_the_same_from_afar(format, pixels):
    first, data = gpumvq.quantize(pixels), gpumvq.compress(pixels, format=format)
    assert len(data) < 0.96 * len(saved(first, format))
    errors = [
        gap(blurred(shown, 4), blurred(pixels, 4)).mean()
        for shown in (decoded(data), first.to_array())
    ]
    # Over 40 such screenshots, a GIF has 1.33 times the error on average, and 1.43 at most.
    assert errors[0] < (1.45 if format == "gif" else 1.35) * errors[1]


def test_more_lossy_gives_fewer_bytes_and_none_gives_quantizes_pixels():
    files = [gpumvq.compress(PHOTO, lossy=lossy) for lossy in (0, 10, 30, 60, 100)]
    assert (np.diff([len(data) for data in files]) < 0).all()
    for data in (files[0], gpumvq.compress(PHOTO, effort=1)):
        np.testing.assert_array_equal(decoded(data), gpumvq.quantize(PHOTO).to_array())


@pytest.mark.parametrize("format", ["png", "gif"])
def test_the_bytes_depend_on_no_thread_or_back_end(cupy, format):
    tall = photo(340, 800)  # two tiles
    expected = gpumvq.compress(tall, format=format, threads=1)
    for way in ({"threads": 3}, {"backend": "numpy"}):
        assert gpumvq.compress(tall, format=format, **way) == expected
    small = {"image": photo(40, 30), "format": format}
    assert gpumvq.compress(**small, backend="cuda") == gpumvq.compress(**small, backend="numpy")


@pytest.mark.parametrize(
    ("pixels", "format"),
    [(PHOTO, "png"), (disc(), "png"), (PHOTO, "gif")],
    ids=["png", "alpha", "gif"],
)
@pytest.mark.parametrize("instructions", [1, 2], ids=["avx2", "avx512"], indirect=True)
def test_the_bytes_depend_on_no_vector_instructions(instructions, pixels, format):
    found = gpumvq.compress(pixels, format=format)
    _native.limit_vector_level(0)
    assert gpumvq.compress(pixels, format=format) == found


@pytest.mark.parametrize("effort", [2, 3, 4, 5])
@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 1), (3, 40000), (61, 67)], ids=str)
@pytest.mark.parametrize("colors", [2, 4, 16, 256])
def test_any_effort_works_on_any_shape(effort, shape, colors):
    pixels = photo(*shape[::-1]) if max(shape) < 9999 or effort < 4 else photo(5000, 1)
    shown = decoded(gpumvq.compress(pixels, colors, effort=effort))
    first = gpumvq.quantize(pixels, colors).to_array()
    assert len(colors_in(shown)) <= colors
    assert gap(shown, pixels).mean() <= 1.7 * gap(first, pixels).mean() + 1


@pytest.mark.parametrize("lossy", [None, 100])
class TestPromises:
    @pytest.mark.parametrize("format", ["png", "gif"])
    def test_flat_colours(self, lossy, format):
        source = screenshot()
        shown = decoded(gpumvq.compress(source, 64, lossy=lossy, format=format))
        for color in ((0xF4, 0xF1, 0xEA), (0xE4, 0, 0x2B)):
            assert (shown[(source == color).all(axis=2)] == color).all()

    def test_a_mark_and_a_kept_colour(self, lossy):
        source = landscape(300, 200)
        source[50:54, 100:104] = 230, 20, 30
        source[150:160, 20:30] = 1, 2, 200
        shown = decoded(gpumvq.compress(source, 32, lossy=lossy, keep=[(1, 2, 200)]))
        assert gap(shown[50:54, 100:104], source[50:54, 100:104]).max() < 25
        assert (shown[150:160, 20:30] == (1, 2, 200)).all()

    def test_alpha_and_no_fringe(self, lossy):
        source = disc(200)
        source[source[..., 3] == 0] = 0, 255, 0, 0
        data = gpumvq.compress(source, lossy=lossy)
        shown = decoded(data, "RGBA")
        for level in (0, 255):
            assert (shown[..., 3][source[..., 3] == level] == level).all()
            assert gap(blurred(over(shown, level), 4), blurred(over(source, level), 4)).max() < 20
        assert Image.open(io.BytesIO(data)).info["transparency"][0] == 0

    def test_a_second_run_changes_nothing(self, lossy):
        once = gpumvq.compress(disc(90), lossy=lossy)
        twice = gpumvq.compress(once, lossy=lossy)
        assert len(twice) <= len(once)
        np.testing.assert_array_equal(decoded(twice, "RGBA"), decoded(once, "RGBA"))


@pytest.mark.parametrize(
    "options",
    [
        {"dither": "none"},
        {"dither": "ordered"},
        {"dither_strength": 0},
        {"palette": "000 444 888 ccc fff 422 843 c64 e96 fc9"},
        {"method": "tree"},
        {"space": "srgb"},
    ],
    ids=str,
)
def test_chosen_pixels_are_left_alone_unless_lossy_is_given(options):
    plain = gpumvq.compress(PHOTO, **options)
    np.testing.assert_array_equal(decoded(plain), gpumvq.quantize(PHOTO, **options).to_array())
    assert len(gpumvq.compress(PHOTO, lossy=70, **options)) < len(plain)


def test_a_given_palette_keeps_its_order_and_its_unused_entries():
    for lossy in (None, 50):
        data = gpumvq.compress(PHOTO[..., 1], palette="fff 0f0 000 888", lossy=lossy)
        assert (
            Image.open(io.BytesIO(data)).getpalette()
            == [255] * 3 + [0, 255, 0] + [0] * 3 + [136] * 3
        )


def test_unused_entries_are_dropped():
    image = Image.open(io.BytesIO(gpumvq.compress(PHOTO, lossy=100)))
    assert len(image.getpalette()) // 3 == len(image.getcolors()) < 256


def test_a_smooth_grey_picture_becomes_filtered_greyscale():
    rings = np.uint8(127 + 120 * np.cos(np.hypot(*np.indices((150, 200))) / 9))
    data = gpumvq.compress(rings)
    assert Image.open(io.BytesIO(data)).mode == "L"
    assert len(data) < 0.8 * len(saved(gpumvq.quantize(rings)))
    np.testing.assert_array_equal(decoded(data, "L"), rings)
    tagged = encoded(np.dstack([rings] * 3), icc_profile=profiles.WIDE)
    assert Image.open(io.BytesIO(gpumvq.compress(tagged))).mode != "L"  # its profile is of RGB


@pytest.mark.parametrize("effort", [None, 1])
def test_an_exact_png_is_never_larger_than_it_came(effort):
    across = ramp(256, 50, (0, 255, 40), (255, 0, 200))
    for pixels in (across, noise(1, 1, 3), noise(9, 9, 4), PHOTO[..., 0]):
        source = encoded(pixels, optimize=True)
        data = gpumvq.compress(source, effort=effort)
        assert len(data) <= len(source)
        visible = decoded(source, "RGBA")[..., 3] > 0
        np.testing.assert_array_equal(
            decoded(data, "RGBA")[visible], decoded(source, "RGBA")[visible]
        )


@pytest.mark.parametrize("format", ["png", "gif"])
@pytest.mark.parametrize("share", [1.15, 0.8, 0.4, 0.17])
def test_max_size_lands_just_under(format, share):
    limit = int(share * len(gpumvq.compress(PHOTO, format=format)))
    assert 0.9 * limit <= len(gpumvq.compress(PHOTO, format=format, max_size=limit)) <= limit


def test_max_size_keeps_an_exact_image_if_it_can_and_says_how_small_it_gets():
    exact = gpumvq.quantize(PHOTO, 40).to_array()
    size = len(gpumvq.compress(exact))
    np.testing.assert_array_equal(decoded(gpumvq.compress(exact, max_size="1MB")), exact)
    assert 0.45 * size <= len(gpumvq.compress(exact, max_size=size // 2)) <= size // 2
    with pytest.raises(gpumvq.OptionError, match=r"smallest that it gets is \d+ bytes"):
        gpumvq.compress(PHOTO, max_size=60)


def test_without_the_extension_it_is_skipped_and_asking_names_the_fix(without_extension, run):
    np.testing.assert_array_equal(
        decoded(gpumvq.compress(photo())), gpumvq.quantize(photo()).to_array()
    )
    assert len(gpumvq.compress(photo(), max_size=4000)) <= 4000
    for asked in ({"lossy": 30}, {"effort": 3}):
        with pytest.raises(gpumvq.BackendError, match=r"install g\+\+"):
            gpumvq.compress(photo(), **asked)
    assert "The search for small files is skipped" in run("doctor")[1]


def test_a_terminal_shows_the_searchs_progress(tmp_path):
    (tmp_path / "a.png").write_bytes(encoded(photo(2400, 1600), compress_level=1))
    assert "%|" in processes.on_terminal("quantize", tmp_path / "a.png", "--effort", 5)


def test_a_jpeg_that_grows_is_explained(run, tmp_path):
    (tmp_path / "a.jpg").write_bytes(encoded(photo(), "JPEG", quality=20))
    assert "usually grows" in run("quantize", "a.jpg")[2]


@pytest.mark.skipif(not shutil.which("pngcheck"), reason="pngcheck is not installed")
def test_pngcheck_passes(tmp_path):
    for number, pixels in enumerate(
        (disc(90), PHOTO[..., 0], photo(1100, 1000), PHOTO[..., 0] // 128 * 255)
    ):
        (tmp_path / f"{number}.png").write_bytes(gpumvq.compress(pixels))
    subprocess.run(["pngcheck", "-q", *tmp_path.iterdir()], check=True)


class TestBmpAndMatte:
    @pytest.mark.parametrize(("colors", "depth"), [(2, 1), (3, 4), (16, 4), (17, 8)])
    def test_bmp_has_the_fewest_bits(self, colors, depth):
        data = gpumvq.compress(photo(37, 21), colors, format="bmp")
        assert data[28] == depth
        np.testing.assert_array_equal(
            decoded(data), gpumvq.quantize(photo(37, 21), colors).to_array()
        )

    @pytest.mark.parametrize("format", ["gif", "bmp"])
    def test_a_soft_edge_needs_a_matte(self, format):
        with pytest.raises(gpumvq.OptionError, match="--matte"):
            gpumvq.compress(disc(), format=format)
        for data in (
            gpumvq.compress(disc(), format=format, matte="navy"),
            saved(gpumvq.quantize(disc(), matte="navy"), format),
        ):
            shown = decoded(data, "RGBA")
            assert gap(over(shown, (0, 0, 128)), over(disc(), (0, 0, 128))).mean() < 3
            assert shown[0, 0, 3] == 255 * (format == "bmp")
