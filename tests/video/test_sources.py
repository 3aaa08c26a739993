"""Clips of the kinds that are easy to get wrong, each with its right value."""

import io
import struct
import zlib
from fractions import Fraction

import av
import numpy as np
import pytest

from gpumvq.io.png_chunks import png_file
from gpumvq.video.sources import movie
from tests.pictures import gap, photo
from tests.video.clips import flat_yuv, write_movie
from tests.video.test_formats import played

GREYS = [np.full((48, 64, 3), 20 + 4 * step, np.uint8) for step in range(50)]
X264 = {"options": {"x264-params": "bframes=3:b-adapt=0:keyint=12:open-gop=1:scenecut=0"}}


def remuxed(source, target, first=0, time_base=None):
    with av.open(str(source)) as old, av.open(str(target), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        stream.time_base = time_base or stream.time_base
        for packet in [p for p in old.demux(video=0) if p.size][first:]:
            packet.stream = stream
            new.mux(packet)
    return target


def test_an_avi_with_b_frames_and_a_fine_clock_plays_at_its_speed(tmp_path):
    source = write_movie(tmp_path / "a.ts", GREYS, 25, "h264", "yuv420p", **X264)
    frames, delays = played(
        remuxed(source, tmp_path / "a.avi", time_base=Fraction(1, 50)), tolerance=0
    )
    assert delays == [40] * 50
    assert gap(frames[:, 9, 9, 1], range(20, 220, 4)).max() <= 2


@pytest.mark.parametrize("frame", [9, 10, 11, 12, 23])
def test_a_late_start_in_an_open_gop(tmp_path, frame):
    source = write_movie(tmp_path / "a.mp4", GREYS, 25, "h264", "yuv420p", **X264)
    frames, delays = played(source, start=frame / 25)
    assert abs(int(frames[0, 9, 9, 1]) - (20 + 4 * frame)) <= 2
    assert sum(delays) == 40 * (50 - frame)


def test_a_stream_that_begins_without_a_key_frame(tmp_path):
    source = write_movie(
        tmp_path / "a.mkv", [photo(64, 48)] * 20, 25, "mpeg4", "yuv420p", gop_size=10
    )
    frames, delays = played(remuxed(source, tmp_path / "b.mkv", first=3))
    assert gap(frames[0], played(source, start=0.4)[0][0]).max() == 0
    assert sum(delays) == 400


@pytest.mark.parametrize(
    ("size", "color"),
    [((1280, 536), (49, 192, 68)), ((720, 578), (49, 192, 68)), ((1024, 576), (60, 215, 72))],
)
def test_untagged_hd_is_bt709(tmp_path, size, color):
    frame = flat_yuv("yuv420p", 147, 88, 70, size=size)
    frames, _ = played(write_movie(tmp_path / "a.mkv", [frame], layout="yuv420p"), width=32)
    assert gap(frames[0, 5, 5, :3], color).max() <= 1


def test_the_default_track_is_taken(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        streams = [container.add_stream("ffv1", 25, width=16, height=16) for _ in range(2)]
        streams[0].disposition, streams[1].disposition = 0, av.stream.Disposition.default.value
        for stream, color in zip(streams, [(0, 0, 255), (255, 0, 0)], strict=True):
            frame = av.VideoFrame.from_ndarray(np.full((16, 16, 3), color, np.uint8), "rgb24")
            container.mux([*stream.encode(frame), *stream.encode()])
    assert played(tmp_path / "a.mkv")[0][0, 5, 5, 0] > 240


@pytest.mark.parametrize(
    ("primaries", "color"), [(12, (216, 69, 50)), (11, (212, 69, 51)), (6, (195, 84, 60))]
)
@pytest.mark.parametrize("layout", ["yuv420p", "yuva420p"])
def test_primaries_are_honoured_with_and_without_alpha(tmp_path, primaries, color, layout):
    frame = flat_yuv(layout, *(105, 107, 182, 255)[: len(layout) - 4])  # 200, 80, 60 in BT.709
    tags = {"colorspace": 1, "color_primaries": primaries, "color_trc": 13, "color_range": 1}
    frames, _ = played(write_movie(tmp_path / "a.webm", [frame], 25, "libvpx-vp9", layout, **tags))
    assert gap(frames[0, 9, 9, :3], color).max() <= 4


def test_interlaced_frames_are_not_combed(tmp_path):
    frames = np.zeros((8, 48, 64, 3), np.uint8)
    for step, frame in enumerate(frames):
        for field in (0, 1):
            frame[field::2, 6 * step + 3 * field :][:, :10] = 255
    options = {"options": {"x264-params": "tff=1:qp=1"}}
    shown, delays = played(
        write_movie(tmp_path / "a.mp4", frames, 25, "h264", "yuv420p", **options)
    )
    assert gap(shown[:, 8:40:2], shown[:, 9:41:2]).mean() < 1
    assert delays == [40] * 8


def test_a_clean_aperture(tmp_path):
    frame = np.zeros((48, 64, 3), np.uint8)
    frame[4:44, 12:60] = 200
    data = write_movie(tmp_path / "a.mov", [frame], 25, "png", "rgb24").read_bytes()
    # The file's index comes last, so the box can go in with only its parents' sizes changed.
    clap, at = struct.pack(">I4s8i", 40, b"clap", 48, 1, 40, 1, 4, 1, 0, 1), 0
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"png "):
        at = data.index(name, at) - 4
        size = int.from_bytes(data[at : at + 4], "big")
        data = data[:at] + struct.pack(">I", size + 40) + data[at + 4 :]
    shown, _ = played(data[: at + 86] + clap + data[at + 86 :])
    np.testing.assert_array_equal(shown[0, ..., :3], frame[4:44, 12:60])


@pytest.mark.parametrize(
    ("disposal", "last"), [(0, (128, 0, 127, 255)), (1, (0,) * 4), (2, (0, 0, 255, 255))]
)
def test_apng_blends_and_disposes(disposal, last):
    def frame(number, color, disposal, blend):
        control = struct.pack(">5I2H2B", max(0, 2 * number - 1), 1, 1, 0, 0, 1, 10, disposal, blend)
        data = zlib.compress(bytes([0, *color]))
        return (b"fcTL", control), (b"fdAT", struct.pack(">I", 2 * number) + data) if number else (
            b"IDAT",
            data,
        )

    chunks = [(b"IHDR", struct.pack(">IIBB3x", 1, 1, 8, 6)), (b"acTL", struct.pack(">II", 3, 0))]
    chunks += (
        *frame(0, (0, 0, 255, 255), 0, 0),
        *frame(1, (255, 0, 0, 128), disposal, 1),
        *frame(2, (0,) * 4, 0, 1),
    )
    frames, _ = played(io.BytesIO(png_file(chunks)))
    assert frames[[1, -1], 0, 0].tolist() == [[128, 0, 127, 255], list(last)]


@pytest.mark.parametrize("width", [1, 37, 64])
def test_a_scaled_frame_has_pyav_s_own_pixels(width):
    frame = av.VideoFrame.from_ndarray(photo(90, 50), "rgb24").reformat(width, 21, "gbrp")
    np.testing.assert_array_equal(movie._as_array(frame), frame.to_ndarray())
