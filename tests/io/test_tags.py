"""Colour tags, text and the other things that files from today's cameras and editors have."""

import io
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

import gpumvq
from gpumvq.io.reading import png_metadata
from tests.io import profiles
from tests.pictures import decoded, encoded, gap, noise, photo, png

P3_RED, IN_SRGB = (200, 80, 60), (216, 69, 50)


def shown(data):
    return decoded(gpumvq.compress(data, strip=True))[0, 0]


def dot(color, **chunks):
    return png(1, 1, 8, 2, bytes([0, *color]), **chunks)


def with_nclx(data, primaries, transfer):
    at = data.index(b"colrnclx") + 8
    return data[:at] + struct.pack(">HH", primaries, transfer) + data[at + 4 :]


def avif(color, primaries, transfer, channels=3):
    pixels = np.full((16, 16, channels), (*color, 200)[:channels], np.uint8)
    return with_nclx(encoded(pixels, "AVIF", quality=100, subsampling="4:4:4"), primaries, transfer)


@pytest.mark.parametrize(("transfer", "code"), [(16, 0.5807), (18, 0.75)])
def test_hdr_reference_white_comes_out_as_in_a_clip(transfer, code):
    row = b"\0" + struct.pack(">3H", *[round(code * 65535)] * 3)
    for data in (
        png(1, 1, 16, 2, row, cICP=bytes([9, transfer, 0, 1])),
        avif([round(code * 255)] * 3, 9, transfer),
    ):
        assert gap(shown(data), [231] * 3).max() <= 2


def test_heic_is_tone_mapped_too():
    image = Image.new("RGB", (4, 4), (148,) * 3)
    image.info["nclx_profile"] = {"color_primaries": 9, "transfer_characteristics": 16}
    assert gap(gpumvq.quantize(image).palette[0], [231] * 3).max() <= 2


@pytest.mark.parametrize(
    "data",
    [avif(P3_RED, 12, 13), avif(P3_RED, 12, 13, 4), dot(P3_RED, cICP=bytes([12, 13, 0, 1]))],
    ids=["avif", "alpha", "png"],
)
def test_display_p3_is_converted_or_tagged_for_old_and_new_viewers(data):
    assert gap(shown(data), IN_SRGB).max() <= 3
    kept = gpumvq.compress(data)
    assert b"cICP\x0c\x0d\0\1" in kept
    assert b"gAMA" not in kept
    assert gap(profiles.as_viewed(kept)[0, 0, :3], IN_SRGB).max() <= 3


@pytest.mark.parametrize(
    ("code", "level"),
    [
        ((1, 13, 0, 1), 100),
        ((1, 8, 0, 1), 168),
        ((1, 13, 0, 0), 98),
        ((1, 5, 0, 1), 76),
        ((1, 99, 0, 1), 168),
    ],
)
def test_cicp_outranks_the_other_chunks_where_it_is_understood(code, level):
    assert shown(dot([100] * 3, cICP=bytes(code), gAMA=struct.pack(">I", 100000)))[0] == level


def test_the_order_of_profile_srgb_and_gamma():
    linear, wide = struct.pack(">I", 100000), b"p\0\0" + zlib.compress(profiles.WIDE)
    assert shown(dot([100] * 3, sRGB=b"\0", gAMA=linear))[0] == 100
    assert (shown(dot(P3_RED, iCCP=wide, sRGB=b"\0")) != P3_RED).any()
    assert (shown(dot(P3_RED, cICP=bytes([1, 13, 0, 1]), iCCP=wide)) == P3_RED).all()


def with_text(**texts):
    info = PngImagePlugin.PngInfo()
    for keyword, text in texts.items():
        info.add_itxt(keyword, text, zip=True) if len(text) > 30 else info.add_text(keyword, text)
    return encoded(photo(30, 20), pnginfo=info)


def test_text_is_kept_unless_stripped():
    texts = {
        "Copyright": "CC0",
        "XML:com.adobe.xmp": "<x:xmpmeta><dc:creator>é</dc:creator></x:xmpmeta>",
    }
    assert Image.open(io.BytesIO(gpumvq.compress(with_text(**texts)))).text == texts
    assert not Image.open(io.BytesIO(gpumvq.compress(with_text(**texts), strip=True))).text


@pytest.mark.parametrize(
    ("keyword", "text"),
    [
        (
            "XML:com.adobe.xmp",
            '<rdf:Description exif:GPSLatitude="48,51.5N" exif:GPSLongitude="2,17E"/>',
        ),
        (
            "XML:com.adobe.xmp",
            "<rdf:Description><photoshop:City>Paris</photoshop:City></rdf:Description>",
        ),
        ("exif:GPSLatitude", "48/1"),
        ("Raw profile type exif", "\nexif\n6\n457869660000"),
    ],
)
def test_a_place_never_passes(keyword, text):
    assert Image.open(
        io.BytesIO(gpumvq.compress(with_text(Title="a", **{keyword: text})))
    ).text == {"Title": "a"}


def test_much_text_or_profile_is_read_up_to_a_stated_limit(monkeypatch):
    data = dot(
        P3_RED,
        zTXt=b"History\0\0" + zlib.compress(b"x" * 3_000_000),
        iCCP=b"p\0\0" + zlib.compress(profiles.WIDE + bytes(2_000_000)),
    )
    assert b"zTXtHistory" in gpumvq.compress(gpumvq.compress(data))
    monkeypatch.setattr(png_metadata, "MOST_TEXT_BYTES", 4_000_000)
    with pytest.raises(gpumvq.InputError, match="limit is 4 MB"):
        gpumvq.compress(data)


@pytest.mark.parametrize("mode", ["RGB", "P", "L"])
def test_a_wrong_checksum_is_refused(mode):
    data = encoded(Image.fromarray(photo(9, 9)).convert(mode))
    start, end = data.index(b"IDAT"), len(data) - 16
    body = data[start : end - 1] + bytes([data[end - 1] ^ 1])
    for check in (
        data[end : end + 4],
        struct.pack(">I", zlib.crc32(body)),
    ):  # the chunk's, then zlib's
        with pytest.raises(gpumvq.InputError, match="wrong checksum"):
            gpumvq.quantize(data[:start] + body + check + data[end + 4 :])


def test_deep_grey_with_alpha_keeps_its_profile():
    row, icc = (
        b"\0" + struct.pack(">2H", 55 * 257, 65535),
        b"p\0\0" + zlib.compress(profiles.LINEAR_GREY),
    )
    assert gap(shown(png(1, 1, 16, 4, row, iCCP=icc)), [128] * 3).max() <= 1


def test_mode_i_of_bytes_is_not_black():
    levels = noise(8, 8)
    np.testing.assert_array_equal(
        gpumvq.quantize(Image.fromarray(levels).convert("I")).to_array()[..., 0], levels
    )


def test_a_jpeg_with_no_dpi_gains_none():
    exif = Image.Exif()
    exif[0x010F] = "a camera"
    assert b"pHYs" not in gpumvq.compress(encoded(photo(9, 9), "JPEG", exif=exif))


def test_a_camera_raw_is_refused_and_passed_over_in_a_folder(run):
    Path("in").mkdir()
    preview = encoded(photo(16, 12), "TIFF", tiffinfo={50706: b"\1\4\0\0"})
    for name, data in (
        ("a.dng", preview),
        ("b.tif", preview),
        ("a.NEF", b"II*\0"),
        ("a.jpg", encoded(photo(), "JPEG")),
    ):
        Path("in", name).write_bytes(data)
    assert re.search("camera RAW", run("quantize", "in/a.dng")[2])
    assert run("quantize", "in", "-o", "out")[0] == 0
    assert [path.name for path in Path("out").iterdir()] == ["a.png"]
