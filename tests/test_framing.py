"""Stills are cropped, turned, scaled and put on a canvas, as clips are."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2

import gpumvq
from gpumvq.backends.arrays import host_bytes
from gpumvq.opening import opened
from gpumvq.options import Options
from tests.pictures import photo


def framed(image, **options):
    return host_bytes(opened(image, Options(**options)).pixels)


def saved(pixels, format, **settings):
    Image.fromarray(pixels).save(file := io.BytesIO(), format, **settings)
    return file.getvalue()


def lanczos(pixels, size):
    return np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.LANCZOS))


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"width": 60}, (60, 40)),
        ({"height": 20}, (30, 20)),
        ({"width": 60, "height": 20}, (30, 20)),
        ({"crop": "50x30+10+5"}, (50, 30)),
        ({"canvas": "64x64"}, (64, 64)),
        ({"canvas": "64x64", "cover": True}, (64, 64)),
        ({"width": 64, "height": 64, "cover": True}, (64, 64)),
        ({"rotate": 90}, (80, 120)),
        ({"rotate": 270, "width": 40}, (40, 60)),
        ({"crop": (50, 30, 0, 0), "rotate": 90, "height": 100}, (60, 100)),
    ],
    ids=str,
)
def test_every_call_gives_the_size(run, options, size):
    pixels = photo(120, 80)
    assert gpumvq.quantize(pixels, **options).indices.shape == size[::-1]
    assert gpumvq.Quantizer(**options).quantize(pixels).indices.shape == size[::-1]
    assert next(gpumvq.Quantizer(**options).frames([pixels])).indices.shape == size[::-1]
    assert Image.open(io.BytesIO(gpumvq.compress(pixels, **options))).size == size
    gpumvq.animate([pixels, pixels[::-1]], clip := io.BytesIO(), shared_palette=True, **options)
    assert Image.open(clip).size == size


@pytest.mark.parametrize("width", [37, 60, 119, 190])
def test_scaling_is_lanczos(width):
    pixels = photo(120, 80)
    found = framed(pixels, width=width)
    # Pillow rounds and clips between its passes.
    assert abs(found.astype(int) - lanczos(pixels, found.shape[1::-1])).mean() < 0.4


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("options", [{"width": 41}, {"canvas": "150x150"}], ids=str)
def test_the_back_ends_on_the_cpu_agree(channels, options):
    pixels = np.random.RandomState(0).randint(0, 256, (50, 70, channels), np.uint8)
    assert (framed(pixels, **options) == framed(pixels, backend="numpy", **options)).all()


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_the_crop_comes_first_and_the_turn_is_clockwise(degrees):
    pixels = photo(120, 80)
    wanted = np.rot90(pixels[5:35, 10:60], -degrees // 90)
    assert (framed(pixels, crop="50x30+10+5", rotate=degrees) == wanted).all()


def test_a_canvas_pads_and_cover_cuts_evenly():
    pixels = photo(120, 80)
    assert (framed(pixels, canvas="80x80", cover=True) == pixels[:, 20:100]).all()
    padded = framed(pixels, canvas="120x100")
    assert (padded[10:90, :, :3] == pixels).all()
    assert (padded[10:90, :, 3] == 255).all()
    assert not padded[:10].any()
    assert (framed(pixels, canvas="120x100", background="red")[90:] == (255, 0, 0)).all()


@pytest.mark.parametrize("width", [33, 150])
def test_a_hidden_colour_leaves_no_fringe(width):
    rows, columns = np.indices((100, 100))
    is_inside = (np.hypot(rows - 50, columns - 50) < 30)[:, :, None]
    pixels = np.where(is_inside, (200, 30, 30, 255), (0, 255, 0, 0)).astype(np.uint8)
    found = framed(pixels, width=width).astype(int)
    assert ((found[:, :, 3] > 0) & (found[:, :, 3] < 255)).any()
    assert abs(found[found[:, :, 3] > 0][:, :3] - (200, 30, 30)).max() <= 1


def test_pixel_art_stays_exact_both_ways():
    art = np.random.RandomState(0).randint(0, 2, (12, 16, 3), np.uint8) * 255
    large = art.repeat(5, axis=0).repeat(5, axis=1)
    assert (framed(art, width=80) == large).all()
    assert (framed(large, width=16) == art).all()
    assert set(np.unique(framed(art, width=70))) == {0, 255}


def test_a_grey_photo_is_not_taken_for_pixel_art():
    grey = photo(60, 40)[:, :, 1]
    found = framed(grey, width=120)
    assert (found[::2] != found[1::2]).any()


@pytest.mark.parametrize("orientation", [1, 3, 6, 8])
@pytest.mark.parametrize(
    "options", [{"width": 50}, {"crop": "301x280+33+45", "width": 60}], ids=str
)
def test_a_reduced_jpeg_lands_where_the_whole_one_does(orientation, options):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = saved(photo(597, 395), "JPEG", quality=95, subsampling=0, exif=exif)
    whole = framed(Image.open(io.BytesIO(data)), **options)
    difference = abs(framed(data, **options).astype(int) - whole).mean()
    assert 0 < difference < 0.8


def test_the_command_gives_the_bytes_of_the_library(run):
    Path("in.jpg").write_bytes(saved(photo(597, 395), "JPEG"))
    assert run("quantize", "in.jpg", "-o", "out.png", "--width", 70, "--rotate", 90)[0] == 0
    assert Path("out.png").read_bytes() == gpumvq.compress("in.jpg", width=70, rotate=90)


def test_the_size_in_print_stays():
    source = saved(photo(120, 80), "PNG", dpi=(300, 200))
    output = Image.open(io.BytesIO(gpumvq.compress(source, rotate=90, height=60)))
    assert output.info["dpi"] == pytest.approx((100, 150), abs=0.02)


def geotiff():
    tags = ImageFileDirectory_v2()
    tags[33550], tags[33922] = (10.0, 10.0, 0.0), (0.0, 0.0, 0.0, 5000.0, 9000.0, 0.0)
    return saved(photo(120, 80), "TIFF", tiffinfo=tags)


def test_a_map_keeps_its_place():
    output = gpumvq.compress(geotiff(), format="tiff", crop="60x40+20+10", width=30)
    tags = Image.open(io.BytesIO(output)).tag_v2
    column, row, _, east, north, _ = tags[33922]
    assert tags[33550] == (20, 20, 0)
    assert (east - 20 * column, north + 20 * row) == (5200, 8900)


def test_a_turned_map_loses_its_place_with_a_note(run):
    Path("map.tif").write_bytes(geotiff())
    status, _, said = run("quantize", "map.tif", "-o", "out.tif", "--rotate", 90)
    assert status == 0
    assert "GeoTIFF tags are left out" in said
    assert 33922 not in Image.open("out.tif").tag_v2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"width": 60000}, "the output.*too large"),
        ({"crop": "100x100+30+0"}, "reaches past the image's 120×80"),
        ({"rotate": 45}, "0, 90, 180 or 270"),
        ({"cover": True}, "cover needs a size"),
    ],
    ids=str,
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(gpumvq.Error, match=cause):
        gpumvq.quantize(photo(120, 80), **options)


def test_a_size_limit_never_scales_and_names_the_width():
    with pytest.warns(UserWarning, match="only .* colours.*--width"):
        output = gpumvq.compress(photo(600, 400), max_size="20kB")
    assert Image.open(io.BytesIO(output)).size == (600, 400)
