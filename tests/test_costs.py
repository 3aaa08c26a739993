"""No small input is expensive, and a refusal names its true cause."""

import errno
import io

import av
import numpy as np
import pytest
from fastapi.testclient import TestClient

import gpumvq
from gpumvq import compressor
from gpumvq.service import clips, create_app
from gpumvq.video.sources import decoding
from gpumvq.video.spool import FrameStore
from tests.pictures import noise
from tests.video.clips import moving, write_movie


def test_plain_frames_take_little_temporary_space():
    frames = [np.full((720, 1280, 3), level, np.uint8) for level in range(20)] + [noise(9, 9, 3)]
    with FrameStore() as store:
        for frame in frames:
            store.add(frame, 0.1)
        assert store.size < frames[0].nbytes
        for number, frame in enumerate(frames):
            np.testing.assert_array_equal(store.load(number)[0], frame)


def test_the_service_bounds_what_bounce_spools(tmp_path, monkeypatch):
    monkeypatch.setattr(clips, "MOST_SPOOLED_BYTES", 50_000)
    clip = write_movie(tmp_path / "a.mkv", noise(9, 48, 64, 3)).read_bytes()
    client = TestClient(create_app(token=None), "http://127.0.0.1")
    reply = client.post("/v1/video?bounce=true", content=clip)
    assert (reply.status_code, "temporary space" in reply.json()["detail"]) == (413, True)
    assert client.post("/v1/video?bounce=true&width=32", content=clip).status_code == 200


@pytest.mark.parametrize(("format", "side"), [("gif", 65536), ("webp", 16384)])
def test_a_side_that_is_too_long_is_refused_before_the_work(monkeypatch, format, side):
    monkeypatch.setattr(compressor, "find_palette", None)
    monkeypatch.setattr("gpumvq.video.job.quantized", None)
    pixels = noise(1, side, 3)
    with pytest.raises(gpumvq.OptionError, match="a side is at most"):
        gpumvq.compress(pixels, format=format)
    with pytest.raises(gpumvq.OptionError, match="a side is at most"):
        gpumvq.animate([pixels], io.BytesIO(), format=format)


@pytest.mark.parametrize("number", [errno.ENOMEM, errno.EAGAIN])
def test_low_memory_is_not_called_a_damaged_clip(run, tmp_path, monkeypatch, number):
    write_movie(tmp_path / "a.mp4", moving(3), codec="mpeg4", layout="yuv420p")
    monkeypatch.setattr(decoding, "_decoder", lambda _: av.error.err_check(-number))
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
