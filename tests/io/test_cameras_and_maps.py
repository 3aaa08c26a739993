"""Files from cameras and maps keep their colours and their empty parts."""

import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.backends.arrays import host_bytes
from gpumvq.color import srgb_to_linear
from gpumvq.io.png_chunks import png_file
from gpumvq.io.primaries import BT709, PRIMARIES, colorants_of, matrix_profile
from gpumvq.io.reading.source import open_picture
from tests.pictures import photo

SHORT, LONG, ASCII, BYTES = 3, 4, 2, 7


def read(data):
    return host_bytes(open_picture(data, 10**7, to_srgb=True).pixels)


def saved(pixels, format, **settings):
    Image.fromarray(pixels).save(file := io.BytesIO(), format, **settings)
    return file.getvalue()


def tiff(*pages):
    """Returns a TIFF of pages, each given as its one strip and its tags."""
    file, link = bytearray(b"II*\0\0\0\0\0"), 4
    for strip, tags in pages:
        tags = tags | {273: (LONG, [len(file)]), 279: (LONG, [len(strip)])}
        file += strip + bytes(len(strip) % 2)
        entries = b""
        for number, (kind, values) in sorted(tags.items()):
            body = np.array(list(values), {SHORT: "<u2", LONG: "<u4"}.get(kind, "u1")).tobytes()
            field = body.ljust(4, b"\0") if len(body) <= 4 else struct.pack("<I", len(file))
            file += body + bytes(len(body) % 2)
            entries += struct.pack("<HHI", number, kind, len(values)) + field
        struct.pack_into("<I", file, link, len(file))
        file += struct.pack("<H", len(tags)) + entries + bytes(4)
        link = len(file) - 4
    return bytes(file)


def page(pixels, more=(), deflates=False):
    height, width, bands = np.atleast_3d(pixels).shape
    tags = {256: [width], 257: [height], 258: [8 * pixels.itemsize] * bands, 277: [bands]}
    tags |= {259: [8 if deflates else 1], 262: [2 if bands > 1 else 1], 278: [height]}
    tags |= {339: [{"u": 1, "i": 2, "f": 3}[pixels.dtype.kind]] * bands}
    strip = zlib.compress(pixels.tobytes()) if deflates else pixels.tobytes()
    return strip, {number: (SHORT, values) for number, values in tags.items()} | dict(more)


def png16(pixels, *chunks):
    height, width, channels = pixels.shape
    header = struct.pack(">IIBB3x", width, height, 16, 2 if channels == 3 else 0)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    return png_file([(b"IHDR", header), *chunks, (b"IDAT", zlib.compress(rows))])


def test_adobe_rgb_may_be_stated_by_exif_alone():
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
    data = saved(np.full((16, 16, 3), (60, 140, 80), np.uint8), "JPEG", quality=100, exif=exif)
    # Adobe RGB's green is more saturated, so in sRGB the red falls to nothing.
    assert read(data)[0, 0].tolist() == pytest.approx([0, 141, 74], abs=3)
    assert read(gpumvq.compress(data))[0, 0].tolist() == pytest.approx([0, 141, 74], abs=3)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("kind", ["png", "tiff", "deflated tiff"])
def test_linear_light_keeps_its_shadows(kind, channels):
    levels = np.arange(256).reshape(16, 16, 1).repeat(channels, axis=2)
    light = np.rint(65535 * srgb_to_linear(levels / 255)).astype("<u2")
    profile = matrix_profile("linear", colorants_of(BT709), (1, 1, 0, 1, 0))
    data = png16(light, (b"gAMA", struct.pack(">I", 100_000)))
    if kind != "png":
        data = tiff(page(light, {34675: (BYTES, profile)}, deflates=kind != "tiff"))
    assert (read(data) == levels).all()


def test_linear_light_keeps_its_primaries():
    profile = matrix_profile("linear", colorants_of(PRIMARIES[9]), (1, 1, 0, 1, 0))
    light = np.full((4, 4, 3), (13000, 20000, 10000), "<u2")
    found = read(tiff(page(light, {34675: (BYTES, profile)})))
    assert found[0, 0].tolist() == pytest.approx([105, 154, 104], abs=2)


@pytest.mark.parametrize("kind", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str)
def test_a_jpeg_needs_no_end_marker_but_all_its_rows(kind):
    data = saved(photo(40, 36), "JPEG", **kind)
    assert (read(data[:-2]) == read(data)).all()
    assert (read(data[:-2] + b"a phone's own \xff\x02\xff\x7b data" * 9) == read(data)).all()
    for end in range(data.index(b"\xff\xda"), len(data) - 8):
        with pytest.raises(gpumvq.InputError, match="truncated"):
            read(data[:end])


@pytest.mark.parametrize(
    ("kind", "marker"), [("u1", 0), ("<u2", 65535), ("<i2", -9999), ("<f4", "nan"), ("<f4", -3e38)]
)
def test_no_data_is_transparent(kind, marker):
    values = np.full((8, 8, 3) if kind == "u1" else (8, 8), 1, kind)
    values[:3] = float(marker)
    if kind == "u1":
        values[3, 0, 0] = marker  # One band alone is just a dark colour.
    alpha = read(tiff(page(values, {42113: (ASCII, f"{marker}\0".encode())})))[:, :, 3]
    assert not alpha[:3].any()
    assert (alpha[3:] == 255).all()


@pytest.mark.parametrize("deflates", [False, True])
def test_an_internal_mask_is_alpha(deflates):
    is_shown = np.indices((8, 16))[1] > 4
    as_mask = {254: (LONG, [4]), 256: (SHORT, [16]), 258: (SHORT, [1]), 262: (SHORT, [4])}
    mask = page(np.packbits(is_shown, axis=1), as_mask, deflates)
    found = read(tiff(page(photo(16, 8), deflates=deflates), mask))
    assert (found[:, :, 3] == 255 * is_shown).all()
    assert (found[is_shown][:, :3] == photo(16, 8)[is_shown]).all()


def test_a_sound_tiff_that_cannot_be_read_is_not_called_damaged():
    with pytest.raises(gpumvq.InputError, match="3 bands of 32-bit float"):
        read(tiff(page(np.zeros((8, 8, 3), "<f4"))))


@pytest.mark.parametrize("shape", [(8, 8), (8, 8, 3)])
def test_masked_pixels_are_transparent(shape):
    values = np.full(shape, 0.5)
    values[:3] = np.nan
    found = gpumvq.quantize(np.ma.masked_invalid(values)).to_array()
    assert not found[:3].any()
    assert (found[3:] == (128, 128, 128, 255)).all()


def test_what_describes_hdr_goes_with_the_tone_mapping():
    chunks = (b"cICP", bytes([9, 16, 0, 1])), (b"mDCv", bytes(24)), (b"cLLi", bytes(8))
    output = gpumvq.compress(png16(photo(8, 8).astype(np.uint16) * 200, *chunks))
    assert not [name for name, _ in chunks if name in output]
