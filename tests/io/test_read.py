import io
import struct
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

import gpumvq
from gpumvq.io.reading.decoders import read_picture
from tests.io import profiles
from tests.pictures import blurred, decoded, disc, encoded, gap, noise, photo, png

FORMATS = "PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF"


def pixels_of(data):
    """What the whole product makes of a file, with colours to spare."""
    return gpumvq.quantize(io.BytesIO(data), 65536).to_array()


def converted(data, format="png"):
    file = io.BytesIO()
    gpumvq.quantize(io.BytesIO(data), dither="none").save(file, format)
    return file.getvalue()


@pytest.mark.parametrize("format", FORMATS)
def test_formats_are_told_by_content(tmp_path, format):
    path = tmp_path / "picture.txt"
    path.write_bytes(encoded(photo(), format))
    np.testing.assert_array_equal(gpumvq.quantize(path, 65536).to_array(), decoded(path))


def test_heic_is_read_upright():
    # The top-left quarter is red once the file's rotation is applied.
    shown = gpumvq.quantize(Path(__file__).with_name("turned.heic")).to_array()
    assert shown.shape == (64, 32, 3)
    assert gap(shown[8, 8], (220, 20, 30)).max() < 8 > gap(shown[56, 24], (20, 60, 200)).max()


def test_heic_is_read_where_only_pi_heif_is_installed(monkeypatch):
    # The two packages are built from one source, and have one interface.
    monkeypatch.setitem(sys.modules, "pi_heif", pytest.importorskip("pillow_heif"))
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert gpumvq.quantize(Path(__file__).with_name("turned.heic")).indices.shape == (64, 32)


def test_heic_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    with pytest.raises(gpumvq.BackendError, match="heic"):
        gpumvq.quantize(Path(__file__).with_name("turned.heic"))


@pytest.mark.parametrize("format", ["EPS", "PPM", "TGA", "ICO", "PCX", "JPEG2000"])
def test_no_other_decoder_is_reachable(format):
    with pytest.raises(gpumvq.InputError, match="supported format"):
        pixels_of(encoded(photo(32, 32), format))


@pytest.mark.parametrize("format", FORMATS)
def test_a_truncated_file_is_an_error(format):
    data = encoded(photo(), format)
    with pytest.raises(gpumvq.InputError, match="damaged or truncated"):
        pixels_of(data[: len(data) * 2 // 3])


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA"])
def test_modes(format, mode):
    data = encoded(
        Image.fromarray(disc()).convert("RGB" if mode == "1" else "RGBA").convert(mode), format
    )
    expected, found = decoded(data, "RGBA"), pixels_of(data)
    visible = expected[..., 3] > 0
    np.testing.assert_array_equal(found[visible], expected[visible][:, : found.shape[2]])
    assert not found[~visible].any()


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
def test_sixteen_bit_grey_is_scaled(format):
    levels = np.arange(256, dtype=np.uint16).reshape(16, 16)
    np.testing.assert_array_equal(pixels_of(encoded(levels * 257, format))[..., 0], levels)


@pytest.mark.parametrize("kind", [2, 6])
@pytest.mark.parametrize("width", [1, 2, 5, 33, 34, 64, 97, 150])
@pytest.mark.usefixtures("instructions")
def test_every_png_filter_is_undone_as_pillow_does(kind, width):
    rows = noise(107, 1 + width * (3 if kind == 2 else 4))
    rows[:, 0] %= 5
    # The rows are taken up to 32 at a time, and those may all have no filter.
    rows[32:64, 0] = 0
    data = png(width, 107, 8, kind, rows.tobytes())
    found = read_picture(io.BytesIO(data), 100_000).pixels
    np.testing.assert_array_equal(found, decoded(data, "RGB" if kind == 2 else "RGBA"))


@pytest.mark.parametrize(
    ("depth", "kind", "row", "key"),
    [
        (2, 0, bytes([0b01100000]), [1]),
        (8, 2, bytes([1, 2, 3, 1, 2, 4]), [1, 2, 3]),
        (16, 0, struct.pack(">2H", 0x1234, 0x1235), [0x1234]),
        (16, 2, struct.pack(">6H", 1, 2, 0x300, 1, 2, 0x301), [1, 2, 0x300]),
    ],
)
def test_a_transparent_colour_is_matched_at_the_files_depth(depth, kind, row, key):
    data = png(2, 1, depth, kind, b"\0" + row, tRNS=np.array(key, ">u2").tobytes())
    assert pixels_of(data)[0, :, 3].tolist() == [0, 255]


def test_an_array_is_read_while_another_thread_imports_pillow(monkeypatch):
    pixels = noise(4, 12).reshape(4, 4, 3)
    monkeypatch.setitem(sys.modules, "PIL.Image", types.ModuleType("PIL.Image"))
    np.testing.assert_array_equal(gpumvq.quantize(pixels).to_array(), pixels)


def test_gamma_is_kept_or_converted():
    linear = png(1, 1, 8, 0, bytes([0, 55]), gAMA=struct.pack(">I", 100000))
    assert Image.open(io.BytesIO(converted(linear))).info["gamma"] == 1
    assert decoded(converted(linear, "gif")).tolist() == [[[128] * 3]]


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_comes_out_upright(format, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = encoded(photo(48, 32), format, exif=exif)
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(data))).convert("RGB")
    assert upright.size == ((48, 32) if orientation < 5 else (32, 48))
    np.testing.assert_array_equal(pixels_of(data), upright)


@pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp"])
@pytest.mark.parametrize(
    ("mode", "icc"),
    [("RGB", profiles.WIDE), ("L", profiles.LINEAR_GREY), ("CMYK", profiles.CMYK)],
    ids=["wide", "grey", "cmyk"],
)
def test_a_profile_is_kept_or_converted(format, mode, icc):
    data = encoded(Image.fromarray(photo()).convert(mode), "JPEG", icc_profile=icc)
    expected, output = blurred(profiles.as_viewed(data)), converted(data, format)
    assert gap(blurred(profiles.as_viewed(output)), expected).mean() < 1.5
    assert gap(blurred(decoded(data)), expected).mean() > 4
    keeps_gamut = mode == "RGB" and format != "gif"
    assert Image.open(io.BytesIO(output)).info.get("icc_profile") == (icc if keeps_gamut else None)


@pytest.mark.parametrize("format", ["png", "tiff", "webp"])
def test_dpi_is_kept_and_location_is_not(format):
    exif = Image.Exif()
    exif.get_ifd(0x8825)[18] = "the-place"
    data = encoded(photo(), "JPEG", dpi=(300, 150), exif=exif)
    output = converted(data, format)
    assert b"the-place" in data
    assert b"the-place" not in output
    assert read_picture(io.BytesIO(output), 10**6).metadata.dpi == pytest.approx(
        (300, 150), abs=0.1
    )


@pytest.mark.parametrize("format", ["GIF", "PNG", "WEBP", "AVIF", "TIFF"])
def test_an_animation_points_to_the_video_command(format):
    data = encoded(photo(), format, save_all=True, append_images=[Image.fromarray(photo()[::-1])])
    with pytest.raises(gpumvq.InputError, match="gpumvq video"):
        pixels_of(data)


@pytest.mark.parametrize("format", FORMATS)
def test_the_pixel_limit_is_ours_and_not_pillows(monkeypatch, format):
    monkeypatch.setattr(
        "gpumvq.io.reading.pillow._STRIP_PIXELS", 500
    )  # under the limit, as in real use
    data = encoded(photo(), format)
    with pytest.raises(gpumvq.InputError, match="150×100"):
        gpumvq.quantize(io.BytesIO(data), max_pixels=14999)
    if format != "WEBP":  # its decoder cannot be opened past Pillow's limit
        monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    assert pixels_of(data).shape == (100, 150, 3)


def test_reading_changes_none_of_pillows_settings():
    script = (
        "import io, sys, gpumvq; from PIL import Image, ImageFile\n"
        "state = lambda: (Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES)\n"
        "before = state(); gpumvq.quantize(sys.stdin.buffer); assert state() == before"
    )
    subprocess.run([sys.executable, "-c", script], input=encoded(photo()), check=True)
