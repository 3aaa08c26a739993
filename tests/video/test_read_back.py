"""No setting writes a corrupt file: two other decoders read each one, and show the same."""

import io
import shutil
import subprocess

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpumvq
from gpumvq import _native
from gpumvq.io.writing import gif
from tests.pictures import noise
from tests.video.clips import moving, play


@st.composite
def clips(draw):
    random = np.random.default_rng(draw(st.integers(0, 999)))
    shape = draw(st.integers(1, 24)), draw(st.integers(1, 40))
    inks = random.integers(0, 256, (draw(st.sampled_from([1, 2, 5, 255, 256, 900])), 4), np.uint8)
    frame = inks[random.integers(0, len(inks), shape)]
    frames = []
    for alpha in draw(st.lists(st.sampled_from(["opaque", "cut", "soft"]), min_size=1, max_size=4)):
        is_new = random.random(shape) < draw(st.sampled_from([0, 0.1, 1]))
        frame = np.where(is_new[..., None], inks[random.integers(0, len(inks), shape)], frame)
        frames.append(frame.copy())
        if alpha != "soft":
            frames[-1][..., 3] = 255 * ((frame[..., 3] > 60) | (alpha == "opaque"))
    return frames


@st.composite
def choices(draw):
    options = {"format": draw(st.sampled_from(["gif", "apng", "webp"]))}
    size = draw(st.sampled_from([2, 4, 16, 255, 256, 257, 300]))
    if draw(st.booleans()):
        options["palette"] = noise(size, 3)
    else:
        options |= {"colors": size, "shared_palette": draw(st.booleans())}
    ways = [{}, {"lossy": 0}, {"lossy": 80, "exact": False}, {"effort": 4}, {"dither": "ordered"}]
    return options | draw(st.sampled_from(ways))


def by_ffmpeg(data, format):
    with av.open(io.BytesIO(data), format=format) as container:
        frames = np.array([frame.to_ndarray(format="rgba") for frame in container.decode(video=0)])
    return frames * (frames[..., 3:] > 0)


@pytest.mark.filterwarnings("ignore:GIF is cut")
@settings(max_examples=400)
@given(clips(), choices())
def test_any_clip_with_any_settings(frames, options):
    try:
        gpumvq.animate(frames, file := io.BytesIO(), fps=10, **options)
    except gpumvq.OptionError as refusal:
        assert "256" in str(refusal) or "255" in str(refusal) or "cannot hold" in str(refusal)
        return
    shown, delays = play(file)
    assert sum(delays) == 100 * len(frames)
    at_each = shown[np.repeat(np.arange(len(shown)), np.array(delays, int) // 100)]
    alpha = np.array(frames)[..., 3]
    assert not at_each[alpha == 0].any()
    assert (at_each[alpha == 255][:, 3] == 255).all()
    if options["format"] == "gif":
        np.testing.assert_array_equal(by_ffmpeg(file.getvalue(), "gif"), shown)
    elif options["format"] == "apng":
        assert len(by_ffmpeg(file.getvalue(), "apng")) == len(shown)


def codes_in(data, pixel_bits):
    """A strict reading of LZW's codes, up to the end code, which must be whole."""
    stream = b"".join(data[at + 1 : at + 256] for at in range(0, len(data), 256))
    bits, left = int.from_bytes(stream, "little"), 8 * len(stream)
    clear, width, strings = 1 << pixel_bits, pixel_bits + 1, 0
    while True:
        assert left >= width
        code, bits, left = bits & (1 << width) - 1, bits >> width, left - width
        if code == clear + 1:
            return
        yield code
        strings = 0 if code == clear else strings + 1
        width = min(12, max(pixel_bits + 1, (clear + 1 + strings).bit_length()))


@pytest.mark.parametrize("pixel_bits", [2, 3, 8])
@pytest.mark.parametrize("is_native", [True, False])
def test_the_end_code_is_whole_wherever_the_table_widens(pixel_bits, is_native):
    encode = _native.lzw if is_native else gif._pillow_lzw
    pixels = noise(1, 900) >> 8 - pixel_bits
    for count in range(1, 900):
        assert list(codes_in(encode(pixels[:, :count].copy(), pixel_bits), pixel_bits))


@pytest.mark.skipif(not shutil.which("gifsicle"), reason="gifsicle is not installed")
@pytest.mark.parametrize("options", [{}, {"effort": 4}, {"colors": 4}], ids=str)
def test_a_dictionary_that_is_kept_when_full_is_read_by_gifsicle(options):
    gpumvq.animate(moving(3, 400, 300), file := io.BytesIO(), **options)
    done = subprocess.run(
        ["gifsicle", "-U"], input=file.getvalue(), capture_output=True, check=True
    )
    assert b"error" not in done.stderr
    np.testing.assert_array_equal(play(io.BytesIO(done.stdout))[0], play(file)[0])
