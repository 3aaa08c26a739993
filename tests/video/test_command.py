import re
import signal
import socket
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import psutil
import pytest
from PIL import Image

import gpumvq
from tests import processes
from tests.pictures import colors_in, decoded, encoded, gap, landscape, noise, photo
from tests.video.clips import flat_yuv, moving, play, sprites, write_animation, write_movie


@pytest.fixture
def gif_of(run):
    def gif_of(source, *flags):
        status, _, errors = run("video", source, "-o", "out.gif", "-f", *flags)
        assert status == 0, errors
        return play("out.gif")

    return gif_of


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "h264"),
        ("a.mov", "h264"),
        ("a.webm", "vp9"),
        ("a.mkv", "ffv1"),
        ("a.avi", "mpeg4"),
    ],
)
def test_containers_keep_their_size_and_timing(gif_of, name, codec):
    frames, delays = gif_of(write_movie(name, moving(10), 25, codec, "yuv420p"))
    assert delays == [40] * 10
    assert gap(frames[..., :3], moving(10)).mean() < 9


@pytest.mark.parametrize("dither", ["diffusion", "ordered", "none"])
@pytest.mark.parametrize("colors", [2, 64, 256])
def test_pillow_and_ffmpeg_play_exactly_the_librarys_frames(gif_of, dither, colors):
    source = [*moving(6), landscape(64, 48), noise(48, 64, 3), *moving(2)]
    frames, _ = gif_of(
        write_movie("a.mkv", source),
        "--dither",
        dither,
        "--colors",
        colors,
        "--effort",
        1,
        "--tolerance",
        4,
    )
    expected = [r.to_array() for r in gpumvq.Quantizer(colors, dither=dither).frames(source)]
    np.testing.assert_array_equal(frames[..., :3], expected)
    with av.open("out.gif") as container:
        played = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
    np.testing.assert_array_equal(played, expected)


def test_only_what_changed_is_stored(gif_of):
    noisy = [f // 2 + noise(*f.shape, seed=n) % 3 for n, f in enumerate(moving(30, 240, 160))]
    frames, _ = gif_of(write_movie("a.mkv", noisy))
    # A few still pixels are painted again, where the first frame showed them worst.
    assert (frames[:, 16:] != frames[0, 16:]).any(axis=(0, 3)).mean() < 0.02
    assert Path("out.gif").stat().st_size < 2 * len(encoded(noisy[0], "GIF"))


@pytest.mark.parametrize("rate", [24, 30, Fraction(30000, 1001), 60, 144])
def test_the_length_holds_and_no_delay_is_under_20_ms(gif_of, rate):
    _, delays = gif_of(write_movie("a.mp4", moving(200), rate, "mpeg4", "yuv420p"))
    assert abs(sum(delays) - 200_000 / rate) <= 20
    assert min(delays) >= 20


def test_a_variable_frame_rate(gif_of):
    _, delays = gif_of(write_movie("a.mkv", moving(5), times=[0, 40, 500, 520, 1500]))
    assert delays[:4] == [40, 460, 20, 980]


@pytest.mark.parametrize(
    ("name", "loop", "repeats"),
    [("a.gif", 3, 3), ("a.gif", None, None), ("a.png", 0, 0), ("a.png", 4, 3), ("a.webp", 1, None)],
)
def test_an_animation_keeps_its_delays_and_plays(gif_of, name, loop, repeats):
    options = {"duration": [30, 200, 50, 2500]} | ({} if loop is None else {"loop": loop})
    assert gif_of(write_animation(name, moving(4), **options))[1] == options["duration"]
    assert Image.open("out.gif").info.get("loop") == repeats


def test_trimming_scaling_and_the_other_flags(gif_of):
    greys = [np.full((48, 64, 3), 5 * step, np.uint8) for step in range(50)]
    flags = "--start 0.4 --duration 0:01 --fps 5 --width 32 --loop 2"
    frames, delays = gif_of(write_movie("a.mkv", greys), *flags.split())
    assert (frames.shape, delays) == ((5, 24, 32, 4), [200] * 5)
    assert gap(frames[:, 0, 0, 0], [50, 75, 100, 125, 150]).max() <= 12
    assert Image.open("out.gif").info["loop"] == 2
    assert len(colors_in(gif_of("a.mkv", "--palette", "000,fff")[0])) == 2
    assert len(colors_in(gif_of("a.mkv", "--shared-palette", "--colors", 5)[0])) == 5


def test_folders_in_natural_order_and_out(run, gif_of):
    Path("in").mkdir()
    for number in range(1, 13):
        Image.new("L", (8, 8), 20 * number).save(f"in/shot{number}.png")
    assert gif_of("in")[0][:, 0, 0, 0].tolist() == list(range(20, 260, 20))
    assert run("video", "in", "-o", "frames")[0] == 0
    paths = sorted(Path("frames").iterdir())
    assert [decoded(path)[0, 0, 0] for path in paths] == list(range(20, 260, 20))
    assert Image.open(paths[0]).mode == "P"
    assert run("video", "in", "-o", "frames")[0] == 1


class TestTransparency:
    @pytest.mark.parametrize("name", ["a.png", "a.webp", "a.mkv"])
    def test_a_sprite_leaves_no_trail(self, gif_of, name):
        if name == "a.mkv":
            write_movie(name, sprites(8), layout="bgra")
        else:
            write_animation(name, sprites(8), lossless=True, duration=50)
        np.testing.assert_array_equal(gif_of(name)[0], sprites(8))

    def test_a_clip_may_turn_transparent_later(self, gif_of):
        frames = sprites(4)
        frames[0] = 255
        np.testing.assert_array_equal(gif_of(write_animation("a.png", frames))[0], frames)

    def test_scaling_gives_no_dark_edge(self, gif_of):
        frames, _ = gif_of(write_animation("a.png", sprites(4)), "--width", 45)
        assert frames[frames[..., 3] > 0][:, 0].min() > 240

    def test_a_matte_takes_soft_edges(self, gif_of):
        frames = sprites(2)
        frames[:, 7, 8] = 0, 0, 0, 51
        shown, _ = gif_of(write_animation("a.png", frames), "--matte", "ffffff")
        assert shown[0, 7, 8].tolist() == [204, 204, 204, 255]
        assert shown[0, 0, 0, 3] == 0


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_rotated_clip_comes_out_upright(gif_of, turns):
    frames, _ = gif_of(write_movie("a.mov", moving(2), 25, "png", "rgb24", rotation=90 * turns))
    assert gap(frames[0, ..., :3], np.rot90(moving(1)[0], turns)).mean() < 4


def test_non_square_pixels_are_stretched(gif_of):
    path = write_movie(
        "a.mp4", moving(2), 25, "h264", "yuv420p", sample_aspect_ratio=Fraction(3, 2)
    )
    assert gif_of(path)[0].shape[1:3] == (48, 96)


def test_pixels_are_stretched_if_only_the_coded_frames_say_so(gif_of, tmp_path):
    write_movie("a.mp4", moving(2), 25, "h264", "yuv420p", sample_aspect_ratio=Fraction(3, 2))
    movie = (tmp_path / "a.mp4").read_bytes().replace(b"pasp", b"free")
    (tmp_path / "a.mp4").write_bytes(movie)
    assert gif_of("a.mp4")[0].shape[1:3] == (48, 96)


@pytest.mark.parametrize(("space", "red", "blue"), [(1, 0.2126, 0.0722), (6, 0.299, 0.114)])
@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize("flags", [(), ("--width", 32)])
def test_the_matrix_and_range_are_honoured(gif_of, space, red, blue, full_range, flags):
    color = np.array([40, 190, 70])
    luma = color @ [red, 1 - red - blue, blue]
    chroma = (color[2] - luma) / (2 - 2 * blue), (color[0] - luma) / (2 - 2 * red)
    luma, scale = (luma, 1) if full_range else (16 + luma * 219 / 255, 224 / 255)
    frame = flat_yuv("yuv420p", round(luma), *(round(128 + c * scale) for c in chroma))
    tags = {"colorspace": space, "color_range": 1 + full_range}
    frames, _ = gif_of(write_movie("a.mkv", [frame], layout="yuv420p", **tags), *flags)
    assert gap(frames[0, 9, 9, :3], color).max() <= 3


@pytest.mark.parametrize(
    ("transfer", "codes"), [(16, (0, 0.38, 0.58, 0.75)), (18, (0, 0.38, 0.75, 1))]
)
def test_hdr_is_tone_mapped(gif_of, transfer, codes):
    """The codes are black, 18% grey, paper white and 1000 nits, as in ITU-R BT.2408."""
    source = [flat_yuv("yuv420p10le", round(64 + 876 * code), 512, 512) for code in codes]
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": transfer, "color_range": 1}
    frames, _ = gif_of(write_movie("a.mkv", source, layout="yuv420p10le", **tags))
    black, grey, white, peak = frames[:, 9, 9, 1].tolist()
    assert black == 0
    assert 90 < grey < 125
    assert 220 < white < peak


def test_max_size_finds_settings_and_says_which(run):
    write_movie("a.mkv", [np.roll(photo(240, 160), 5 * step, 1) for step in range(20)])
    status, _, errors = run("video", "a.mkv", "-o", "fit.gif", "--max-size", "100kB")
    assert status == 0
    assert 60_000 < Path("fit.gif").stat().st_size <= 100_000
    run("video", "a.mkv", "-o", "again.gif", *re.search("with (--.*)", errors)[1].split())
    # Only their stamps differ, which hold the options.
    assert Path("again.gif").read_bytes()[:-9] == Path("fit.gif").read_bytes()[:-9]
    assert "does not fit" in run("video", "a.mkv", "-o", "no.gif", "--max-size", 50)[2]


def test_a_long_clip_takes_no_more_memory(tmp_path):
    peaks = []
    for count in (150, 600):  # Both are long enough to fill the queues.
        frames = (np.roll(photo(480, 320), step, 1) for step in range(count))
        source = write_movie(tmp_path / "a.mp4", frames, 25, "mpeg4", "yuv420p")
        peaks.append(processes.peak_megabytes("video", source, "-o", tmp_path / f"{count}.gif")[0])
    assert len(play(tmp_path / "600.gif")[1]) == 600
    assert peaks[1] < 1.2 * peaks[0]


def test_a_terminal_shows_progress(tmp_path):
    source = write_movie(tmp_path / "a.mkv", moving(50))
    assert "/2 s" in processes.on_terminal("video", source, "-o", tmp_path / "a.gif")


class TestFailure:
    @pytest.fixture(autouse=True)
    def earlier_output_is_left(self, tmp_path):
        (tmp_path / "out.gif").write_text("earlier")
        yield
        assert (tmp_path / "out.gif").read_text() == "earlier"
        assert not list(tmp_path.glob(".*"))

    @pytest.fixture
    def complaint(self, run):
        def complaint(source, *flags):
            status, _, errors = run("video", source, "-o", "out.gif", "-f", *flags)
            assert status in (1, 2)
            return errors

        return complaint

    def test_no_video(self, complaint):
        with av.open("a.mp4", "w") as container:
            stream, frame = container.add_stream("aac", 8000), av.AudioFrame("fltp", "stereo", 1024)
            frame.sample_rate = 8000
            for plane in frame.planes:
                plane.update(bytes(plane.buffer_size))
            container.mux([*stream.encode(frame), *stream.encode()])
        assert "no video" in complaint("a.mp4")

    @pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.gif", "a.png", "a.webp"])
    def test_cut_short(self, complaint, name):
        if name[2:] in ("gif", "png", "webp"):
            write_animation(name, moving(20))
        else:
            write_movie(name, moving(20), 25, "mpeg4", "yuv420p")
        Path(name).write_bytes(Path(name).read_bytes()[:-600])
        assert re.search("cut short|truncated", complaint(name))

    @pytest.mark.parametrize(
        ("flags", "cause"),
        [
            ("--max-pixels 100", "too large"),
            ("--start 9", "no frames"),
            ("--colors 300", "256"),
            ("--fps 0", "fps"),
        ],
    )
    def test_limits_and_options(self, complaint, flags, cause):
        assert cause in complaint(write_movie("a.mkv", moving(3)), *flags.split())

    def test_no_address_is_opened(self, complaint):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            address = f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"
            Path("a.m3u8").write_text(f"#EXTM3U\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n")
            Path("a.mp4").write_text(f"ffconcat version 1.0\nfile {address}\n")
            assert "only local files" in complaint(address)
            assert "no video" in complaint("a.m3u8")
            assert "no video" in complaint("a.mp4")
            listener.setblocking(False)
            with pytest.raises(BlockingIOError):
                listener.accept()

    def test_a_full_disk(self, tmp_path):
        source = write_movie(tmp_path / "a.mkv", [noise(48, 64, 3, seed=n) for n in range(40)])
        words = "video", source, "-o", tmp_path / "out.gif", "-f"
        done = processes.command(*words, preexec_fn=processes.disk_full_at(9000))
        assert done.returncode == 1
        assert done.stderr.decode().endswith("out.gif: File too large\n")

    def test_ctrl_c(self, tmp_path):
        source = write_movie(tmp_path / "a.mkv", moving(500))
        words = "video", source, "-o", tmp_path / "out.gif", "-f", "--width", 3000
        with processes.start(*words) as process:
            processes.wait_for(lambda: psutil.Process(process.pid).num_threads() > 3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=20)[1] == b"gpumvq: interrupted\n"
        assert process.returncode == 130
