"""Clips of unusual kinds come through whole, with their colours."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.io.primaries import icc_profile
from gpumvq.io.reading.source import open_picture
from gpumvq.video.sources import decoding
from tests.pictures import photo, ramp
from tests.video.clips import moving, play, write_movie

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
EXACTLY = {"format": "webp", "colors": 65536, "tolerance": 0, "effort": 1}


def played(source, **options):
    gpumvq.animate(source, file := io.BytesIO(), **options)
    return play(io.BytesIO(file.getvalue()))


def test_chroma_is_interpolated_and_no_level_is_lost(tmp_path):
    picture = ramp(64, 48, (230, 40, 60), (20, 200, 240))
    clip = write_movie(tmp_path / "a.mkv", [picture] * 2, 25, "ffv1", "yuv420p")
    errors = (played(clip, **EXACTLY)[0][0, :, 4:-4, :3] - picture[:, 4:-4].astype(int)).mean(
        axis=0
    )
    assert abs(errors.mean()) < 0.5
    # Blocks of chroma would make the error a saw-tooth.
    assert abs(np.diff(errors, axis=0)[::2].mean(axis=0)).max() < 0.7


@pytest.mark.parametrize("codec", ["mpeg2video", "h264"])
def test_joined_transport_streams_keep_both_parts(tmp_path, codec):
    part = write_movie(tmp_path / "a.ts", moving(25), 25, codec, "yuv420p").read_bytes()
    assert sum(played(part + part)[1]) == 2000


def test_a_y4m_file_that_is_cut_says_so(tmp_path):
    data = write_movie(tmp_path / "a.y4m", moving(5), 25, "rawvideo", "yuv420p").read_bytes()
    assert sum(played(data)[1]) == 200
    with pytest.raises(gpumvq.InputError, match="cut short"):
        played(data[: len(data) * 7 // 10])


def test_the_pages_of_a_tiff_are_frames():
    first, *rest = (Image.fromarray(np.full((8, 8, 3), 30 * n, np.uint8)) for n in range(8))
    first.save(file := io.BytesIO(), "TIFF", save_all=True, append_images=rest)
    frames, delays = played(file.getvalue(), fps=10)
    assert (frames[:, 0, 0, 0].tolist(), delays) == (list(range(0, 240, 30)), [100] * 8)


@needs_ffmpeg
def test_a_clips_profile_is_applied(tmp_path):
    picture = Image.new("RGB", (16, 16), (60, 160, 80))
    picture.save(tmp_path / "a.png", icc_profile=icc_profile(12))
    command = ["ffmpeg", "-v", "error", "-i", "a.png", "-c:v", "copy", "a.mov"]
    subprocess.run(command, cwd=tmp_path, check=True)
    wanted = open_picture(tmp_path / "a.png", 999, to_srgb=True).pixels[0, 0]
    assert wanted[0] < 30
    assert played(tmp_path / "a.mov")[0][0, 0, 0, :3].tolist() == wanted.tolist()


@needs_ffmpeg
def test_a_matrix_that_cannot_be_converted_is_named(tmp_path):
    source = write_movie(tmp_path / "a.mkv", [photo(32, 32)] * 2, 25, "ffv1", "yuv444p")
    command = ["ffmpeg", "-v", "error", "-i", source, "-c:v", "ffv1", "-colorspace", "ycgco"]
    subprocess.run([*command, tmp_path / "b.mkv"], check=True)
    with pytest.raises(gpumvq.InputError, match="YCgCo"):
        played(tmp_path / "b.mkv")


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_reach_the_decoder(run, monkeypatch, threads):
    decoders, real = [], decoding._decoder
    monkeypatch.setattr(decoding, "_decoder", lambda *a: decoders.append(real(*a)) or decoders[-1])
    write_movie(Path("a.mkv"), moving(3))
    assert run("video", "a.mkv", "-o", "a.gif", "--threads", threads)[0] == 0
    assert {decoder.thread_count for decoder in decoders} == {threads}
