"""A file keeps its meaning: its numbers, its type, and what other programs have put in it."""

import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, TiffImagePlugin

import gpumvq
from gpumvq.io.png_chunks import chunk
from gpumvq.io.reading import png_metadata
from gpumvq.io.reading.png_stream import read_chunks
from tests.pictures import decoded, disc, encoded, noise, photo, ramp

GREY, INDEXED = 0, 3
LABELS = (noise(12, 12) % 3).repeat(9, axis=0).repeat(9, axis=1)
GEOTIFF = {
    33550: (12, (30.0, 30.0, 0.0)),
    33922: (12, (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)),
    34735: (3, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    34737: (2, "WGS 84|"),
}


def opened(file):
    return Image.open(io.BytesIO(file))


def kind_and_depth(file):
    return file[25], file[24]


def chunks_of(file):
    return list(read_chunks(io.BytesIO(file)))


def with_chunks(leading, trailing=()):
    file = encoded(photo(40, 30))
    before, after = (b"".join(chunk(*one) for one in part) for part in (leading, trailing))
    return file[:33] + before + file[33:-12] + after + file[-12:]


@pytest.mark.parametrize("options", [{}, {"effort": 1}, {"strip": True}, {"quality": 100}], ids=str)
@pytest.mark.parametrize("numbers", [LABELS, LABELS * 85, LABELS.astype(np.uint16)], ids=len)
def test_a_grey_mask_keeps_its_numbers(numbers, options):
    source = encoded(numbers, compress_level=0)
    file = gpumvq.compress(source, **options)
    assert kind_and_depth(file) == kind_and_depth(source)
    np.testing.assert_array_equal(opened(file), numbers)


def test_an_indexed_sprite_keeps_its_numbers_even_where_colours_are_alike():
    image = Image.fromarray(LABELS * 2)
    image.putpalette([9, 9, 9, 1, 2, 3, 250, 0, 0, 4, 5, 6, 9, 9, 9] + [0] * 600)
    source = encoded(image, compress_level=0, transparency=2)
    file = gpumvq.compress(source)
    assert len(file) < len(source) / 10
    np.testing.assert_array_equal(opened(file), LABELS * 2)
    np.testing.assert_array_equal(decoded(file, "RGBA"), decoded(source, "RGBA"))


def test_only_grey_input_may_become_a_grey_png():
    levels = ramp(256, 64, (0,), (255,))[:, :, 0]
    assert kind_and_depth(gpumvq.compress(levels))[0] == GREY
    for mode in ("RGB", "RGBA"):
        source = encoded(Image.fromarray(levels).convert(mode), compress_level=0)
        assert kind_and_depth(gpumvq.compress(source))[0] == INDEXED


@pytest.mark.parametrize(
    ("png_type", "expected"),
    [
        ("indexed", (INDEXED, 2)),
        ("indexed8", (INDEXED, 8)),
        ("grey", (GREY, 2)),
        ("grey8", (GREY, 8)),
    ],
)
def test_png_type_picks_the_type_and_depth(png_type, expected):
    panel = {"palette": "000 555 aaa fff"}
    file = gpumvq.compress(photo(), png_type=png_type, **panel)
    assert kind_and_depth(file) == expected
    np.testing.assert_array_equal(decoded(file), gpumvq.quantize(photo(), **panel).to_array())
    exact = gpumvq.compress(encoded(LABELS * 85, optimize=True), png_type=png_type)
    assert kind_and_depth(exact)[0] == expected[0]
    np.testing.assert_array_equal(decoded(exact, "L"), LABELS * 85)


def test_a_grey_photo_is_searched_into_a_grey_png():
    levels = photo(400, 300)[:, :, 1]
    file = gpumvq.compress(levels, 16, png_type="grey8", effort=2)
    assert kind_and_depth(file) == (GREY, 8)
    assert abs(decoded(file, "L").astype(int) - levels).mean() < 6


@pytest.mark.parametrize(
    ("pixels", "options", "fix"),
    [
        (photo(), {"png_type": "grey"}, "--palette"),
        (disc(), {"png_type": "grey8"}, "--background"),
        (photo(), {"png_type": "indexed", "colors": 300}, "fewer"),
        (photo(), {"png_type": "indexed", "format": "gif"}, "for PNG"),
    ],
)
def test_a_type_that_cannot_hold_the_picture_names_the_fix(pixels, options, fix):
    with pytest.raises(gpumvq.OptionError, match=fix):
        gpumvq.compress(pixels, **options)


def test_safe_chunks_are_copied_to_their_side_of_the_pixels():
    size, offset, note = (
        (b"pHYs", struct.pack(">IIB", 5, 6, 0)),
        (b"grAb", b"8" * 8),
        (b"noTe", b"1"),
    )
    source = with_chunks([size, offset, (b"unSF", b"1"), (b"tIME", b"1" * 7)], [note])
    found = chunks_of(gpumvq.compress(source))
    assert [name for name, _ in found] == b"IHDR pHYs grAb PLTE IDAT noTe".split()
    assert {size, offset, note} <= set(found)
    stripped = chunks_of(gpumvq.compress(source, strip=True))
    assert [name for name, _ in stripped] == b"IHDR PLTE IDAT".split()


def test_what_a_turn_makes_false_is_left_out():
    exif = Image.Exif()
    exif[0x0112] = 6
    size = b"pHYs", struct.pack(">IIB", 5, 6, 0)
    source = with_chunks([size, (b"grAb", b"8" * 8), (b"eXIf", exif.tobytes()[6:])])
    found = dict(chunks_of(gpumvq.compress(source)))
    assert found[b"pHYs"] == struct.pack(">IIB", 6, 5, 0)
    assert not {b"grAb", b"eXIf"} & set(found)


@pytest.mark.parametrize(
    "telling",
    [
        (b"exIf", b"secret"),
        (b"myEx", b"Exif\0\0secret"),
        (b"myXm", b'xmlns:exif="http://ns.adobe.com/exif/1.0/" exif:GPSLatitude="secret"'),
    ],
)
def test_no_chunk_carries_a_place_through(telling):
    assert b"secret" not in gpumvq.compress(with_chunks([telling], [telling]))


def georeferenced(**more):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for tag, (kind, value) in GEOTIFF.items():
        tags.tagtype[tag] = kind
        tags[tag] = value
    tags.update(more.get("tags", {}))
    return encoded(photo(), "TIFF", tiffinfo=tags)


def test_geotiff_tags_pass_from_tiff_to_tiff():
    tags = opened(gpumvq.compress(georeferenced(), format="tiff")).tag_v2
    assert {tag: (tags.tagtype[tag], tags[tag]) for tag in GEOTIFF} == GEOTIFF
    for source, strip in ((georeferenced(), True), (georeferenced(tags={0x0112: 3}), False)):
        tags = opened(gpumvq.compress(source, format="tiff", strip=strip)).tag_v2
        assert not set(GEOTIFF) & set(tags)


def test_to_another_format_they_get_a_note(run, tmp_path):
    (tmp_path / "map.tif").write_bytes(georeferenced())
    assert "GeoTIFF" in run("quantize", "map.tif", "-o", "a.png")[2]
    assert "GeoTIFF" not in run("quantize", "map.tif", "-o", "a.tif")[2]


def test_no_exact_lets_the_search_shrink_what_fits(run, tmp_path):
    source = encoded(Image.fromarray(photo(300, 200)).quantize())
    (tmp_path / "in.png").write_bytes(source)
    assert "--no-exact" in run("quantize", "in.png", "-o", "a.png", "--lossy", 50)[2]
    np.testing.assert_array_equal(decoded(tmp_path / "a.png"), decoded(source))
    assert "note" not in run("quantize", "in.png", "-o", "b.png", "--lossy", 50, "--no-exact")[2]
    assert (tmp_path / "b.png").stat().st_size < 0.9 * (tmp_path / "a.png").stat().st_size


def test_background_flattens_all_transparency(backend):
    pixels = np.uint8([[(200, 0, 0, 0), (200, 0, 0, 128), (200, 0, 0, 255)]])
    expected = [[[0, 0, 100], [100, 0, 50], [200, 0, 0]]]
    options = {"background": (0, 0, 100), "backend": backend}
    assert gpumvq.quantize(pixels, **options).to_array().tolist() == expected
    assert decoded(gpumvq.compress(pixels, format="bmp", **options)).tolist() == expected


def with_header_byte(place, value):
    file = encoded(photo(4, 4))
    header = bytearray(file[16:29])
    header[place] = value
    return file[:8] + chunk(b"IHDR", header) + file[33:]


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (encoded(photo())[:8] + chunk(b"CgBI", b"P\0 \2") + encoded(photo())[8:], "CgBI"),
        (with_chunks([(b"ABCD", b"")]), "critical chunk, ABCD"),
        (with_chunks([], [(b"ABCd", b"")]), "critical chunk, ABCd"),
        (with_header_byte(10, 1), "compression method"),
        (with_header_byte(11, 64), "filter method"),
        (with_header_byte(12, 2), "interlace method"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_png_that_cannot_be_understood_is_refused_by_name(file, cause):
    with pytest.raises(gpumvq.InputError, match=cause) as refusal:
        gpumvq.quantize(file)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        (b"tEXt", b"k\0" + b"a" * 300_000),
        (b"iTXt", b"k\0\0\0\0\0" + b"a" * 300_000),
        (b"zTXt", b"k\0\0" + zlib.compress(b"a" * 300_000)[:-4] + b"oops"),
    ],
    ids=["plain", "plain and international", "damaged"],
)
def test_all_text_counts_towards_the_limit(monkeypatch, text):
    monkeypatch.setattr(png_metadata, "MOST_TEXT_BYTES", 1_000_000)
    gpumvq.quantize(with_chunks([text] * 2))
    with pytest.raises(gpumvq.InputError, match="text and profile are too large"):
        gpumvq.quantize(with_chunks([text] * 5))
