"""The project's own parsers give a result or one of its errors, whatever the bytes."""

import contextlib
import io
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import gpumvq
from gpumvq.io.palettes.reading import parse_palette
from gpumvq.options.colors import color_list
from gpumvq.options.rules import parse_size
from gpumvq.options.video import VideoOptions
from gpumvq.video.sources.containers import missing_bytes
from gpumvq.video.sources.opening import open_clip
from tests import fuzz
from tests.io import profiles
from tests.io.test_palettes import TEXTS
from tests.pictures import disc, encoded, photo, png

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Pillow's, on damaged metadata


@st.composite
def damaged(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        at, new = draw(st.integers(0, len(data))), draw(st.binary(max_size=4))
        data[at : at + draw(st.sampled_from([len(new), len(new), 0, 9999]))] = new
    return bytes(data)


@settings(max_examples=400)
@given(damaged([t.encode(e) for t in TEXTS.values() for e in ("utf-8", "utf-16")]) | st.binary())
def test_palette_files(data):
    with contextlib.suppress(gpumvq.InputError):
        assert all(len(bytes(color)) == 4 for color in parse_palette(data))


@given(st.text("0123456789abcdefkMiB.#x, -é٣", max_size=20))
def test_option_texts(text):
    with contextlib.suppress(gpumvq.OptionError):
        assert parse_size("size", text) >= 1
    with contextlib.suppress(gpumvq.OptionError):
        assert all(len(bytes(color)) == 4 for color in color_list("keep", text))


def check_image(data):
    with contextlib.suppress(gpumvq.InputError):
        result = gpumvq.quantize(io.BytesIO(data), 4, max_pixels=10000)
        for format in ("png", "webp"):
            result.save(file := io.BytesIO(), format)
            assert Image.open(file).size == result.indices.shape[::-1]


@settings(max_examples=500)
@given(
    damaged(
        [encoded(disc(5), dpi=(72, 72)), encoded(photo(5, 4), icc_profile=profiles.WIDE)]
        + [encoded(photo(5, 4), format) for format in ("GIF", "BMP", "TIFF", "WEBP", "JPEG")]
    )
)
def test_image_files(data):
    check_image(data)


@settings(max_examples=400)
@given(
    st.tuples(st.integers(0, 3), st.integers(0, 3)),
    st.sampled_from([1, 2, 4, 8, 8, 16]),
    st.sampled_from([0, 2, 3, 4, 6]),
    st.lists(st.integers(0, 5), min_size=12, max_size=80).map(bytes),
    st.dictionaries(
        st.sampled_from(["tRNS", "gAMA", "cHRM", "cICP", "eXIf", "pHYs", "PLTE"]),
        st.sampled_from([2, 4, 6, 9, 32]).flatmap(lambda n: st.binary(min_size=n, max_size=n)),
    ),
)
def test_png_files_with_right_checksums(size, depth, kind, rows, chunks):
    check_image(png(*size, depth, kind, rows, **chunks))


@settings(max_examples=300)
@given(
    damaged(
        [
            struct.pack(">I4s8x", 16, b"ftyp") * 2,
            b"\x1aE\xdf\xa3\x82ab\x18S\x80g\x81a",
            b"RIFF\4\0\0\0AVI ",
        ]
    ),
    st.sampled_from(["mov", "matroska", "avi"]),
)
def test_video_containers(data, demuxer):
    assert missing_bytes(io.BytesIO(data), demuxer) >= 0


_MORE = {"save_all": True, "append_images": [Image.fromarray(photo(4, 3)[::-1])]}


@settings(max_examples=300)
@given(damaged([encoded(photo(4, 3), format, **_MORE) for format in ("GIF", "PNG")]))
def test_animations(data):
    video = VideoOptions(max_pixels=10000)
    with contextlib.suppress(gpumvq.InputError), open_clip(io.BytesIO(data), video) as clip:
        for timed in clip.frames(0):
            assert clip.render(timed.frame, clip.size).shape[1::-1] == clip.size


FINDS = {
    "a canvas of no rows and billions of columns": (
        fuzz.animation,
        b"\0\rIHDR" + struct.pack(">IIBB3x", 2**31 - 1, 0, 8, 6) + b"\0\2IDAT\0\0",
    ),
}


@pytest.mark.parametrize(("target", "data"), FINDS.values(), ids=FINDS)
def test_what_the_fuzzer_found(target, data):
    with pytest.raises(gpumvq.InputError):
        target(data)


@pytest.mark.parametrize("target", fuzz.TARGETS.values(), ids=fuzz.TARGETS)
def test_the_fuzzers_seeds_are_good_files(target):
    for seed in fuzz.seeds(target):
        target(seed)
