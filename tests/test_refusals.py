"""A refusal comes early, and names its true cause."""

import errno
import io

import av
import pytest

import gpumvq
from gpumvq.video.sources import decoding
from tests.pictures import noise
from tests.video.clips import moving, write_movie


@pytest.mark.parametrize(("format", "side"), [("gif", 65536), ("webp", 16384)])
def test_a_side_that_is_too_long_is_refused_before_the_work(monkeypatch, format, side):
    monkeypatch.setattr("gpumvq.prepared.find_palette", None)
    monkeypatch.setattr("gpumvq.video.job.quantized", None)
    pixels = noise(1, side, 3)
    with pytest.raises(gpumvq.OptionError, match="a side is at most"):
        gpumvq.compress(pixels, format=format)
    with pytest.raises(gpumvq.OptionError, match="a side is at most"):
        gpumvq.animate([pixels], io.BytesIO(), format=format)


@pytest.mark.parametrize("number", [errno.ENOMEM, errno.EAGAIN])
def test_low_memory_is_not_called_a_damaged_clip(run, tmp_path, monkeypatch, number):
    write_movie(tmp_path / "a.mp4", moving(3), codec="mpeg4", layout="yuv420p")
    monkeypatch.setattr(decoding, "_decoder", lambda *_: av.error.err_check(-number))
    assert run("video", "a.mp4", "-o", "a.gif")[::2] == (1, "gpumvq: error: out of memory\n")


@pytest.mark.parametrize(
    "words",
    [
        ["ESC"],
        ["quantize", "a", "--ESC"],
        ["quantize", "a", "--colors=ESC"],
        ["doctor", "ESC"],
        ["video", "a", "-o", "b", "--dither=ESC"],
    ],
)
def test_a_mistyped_argument_sends_no_escape_code(run, words):
    status, _, errors = run(*(word.replace("ESC", "\x1b]0;title\x07") for word in words))
    assert status == 2
    assert "title" in errors
    assert not {"\x1b", "\x07"} & set(errors)
