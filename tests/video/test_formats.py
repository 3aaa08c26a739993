"""Each output format, played back; and what goes in from Python and from pipes."""

import io

import numpy as np
import pytest
from PIL import Image

import gpumvq
from tests import processes
from tests.pictures import blurred, colors_in, disc, gap, noise, photo
from tests.video.clips import moving, play, sprites, write_animation, write_movie

every_format = pytest.mark.parametrize("format", ["gif", "apng", "webp"])


def animated(source, format="gif", **options):
    file = io.BytesIO()
    gpumvq.animate(source, file, format=format, **options)
    return file.getvalue()


def played(source, format="gif", **options):
    return play(io.BytesIO(animated(source, format, **options)))


def pan(count, width=160, height=120):
    return [np.roll(photo(width, height), 3 * step, 1) for step in range(count)]


def dragged_window(count=10):
    """A photo with a soft shadow, over a white desk."""
    y, x = np.indices((90, 260))
    frames = []
    for left in range(20, 20 + 15 * count, 15):
        outside = np.hypot(np.maximum(abs(x - left - 30) - 30, 0), np.maximum(abs(y - 45) - 20, 0))
        frame = np.uint8(np.rint(255 - 90 * np.exp(-outside / 2.5)))[..., None].repeat(3, axis=2)
        frame[25:65, left : left + 60] = photo(60, 40)
        frames.append(frame)
    return np.array(frames)


@every_format
@pytest.mark.parametrize(
    "kind", [list, iter, np.array, lambda frames: map(Image.fromarray, frames)]
)
def test_frames_from_python_keep_their_picture_and_timing(format, kind):
    frames, delays = played(kind(moving(6)), format, fps=10)
    assert delays == [100] * 6
    assert gap(frames[..., :3], moving(6)).mean() < 4


def test_a_path_names_its_format_and_a_buffer_may_be_reused(tmp_path):
    def camera(buffer):
        for frame in moving(8):
            buffer[...] = frame
            yield buffer

    for suffix, format in ((".gif", "GIF"), (".apng", "PNG"), (".webp", "WEBP")):
        gpumvq.animate(camera(photo(64, 48).copy()), tmp_path / f"a{suffix}", loop=2)
        with Image.open(tmp_path / f"a{suffix}") as image:
            assert (image.format, image.info["loop"]) == (format, 2 + (format != "GIF"))
        assert gap(play(tmp_path / f"a{suffix}")[0][..., :3], moving(8)).mean() < 4


@every_format
def test_the_search_saves_bytes_and_keeps_the_picture(format):
    ways = {"effort": 1}, {}, {"lossy": 90}
    plain, usual, coarse = (animated(pan(6), format, **way) for way in ways)
    assert len(coarse) < len(usual) < 0.9 * len(plain)
    for shown, source in zip(play(io.BytesIO(usual))[0], pan(6), strict=True):
        assert gap(blurred(shown[..., :3]), blurred(source)).mean() < 1


@every_format
def test_the_bytes_depend_on_no_thread_or_back_end(format):
    ways = {"threads": 1}, {"threads": 3}, {"backend": "numpy"}
    assert len({animated(pan(3, 64, 48), format, **way) for way in ways}) == 1


@every_format
@pytest.mark.parametrize("lossy", [None, 0])
def test_a_dragged_window_leaves_no_stain(format, lossy):
    source = dragged_window()
    shown = played(source, format, lossy=lossy)[0][..., :3]
    assert (shown[(source == 255).all(axis=3)] == 255).all()


@every_format
def test_still_areas_do_not_flicker(format):
    noisy = [f // 2 + noise(*f.shape, seed=n) % 3 for n, f in enumerate(moving(12, 120, 80))]
    frames, _ = played(noisy, format)
    # A few pixels are painted again, where the first frame showed them worst, and then they stay.
    changes = (np.diff(frames[:, 16:], axis=0) != 0).any(axis=3).sum(axis=0)
    assert (changes > 0).mean() < 0.08
    assert changes.max() <= 1


@every_format
def test_colours_that_fit_come_back_exact_however_close(format):
    frames = np.full((6, 200, 300, 3), 100, np.uint8) + noise(200, 300, 1) % 3
    for step, frame in enumerate(frames):
        frame[7 * step, 11 * step] = 100, 101, 103 + step
        frame[100:] += np.uint8(step % 2)
    np.testing.assert_array_equal(played(frames, format)[0][..., :3], frames)


def test_a_gif_is_no_larger_than_it_came_and_loses_its_comment():
    frames = [Image.fromarray(frame).quantize(30) for frame in pan(5)]
    lean = animated([frame.convert("RGB") for frame in frames], lossy=100, colors=12)
    source = lean[:-1] + b"!\xfe\x06secret\0;"
    again = animated(source)
    assert len(again) <= len(lean)
    assert b"secret" not in again
    np.testing.assert_array_equal(play(io.BytesIO(again))[0], play(io.BytesIO(lean))[0])


@pytest.mark.parametrize("format", ["apng", "webp"])
def test_soft_alpha_is_kept(format):
    source = np.array([np.roll(disc(), 5 * step, 1) for step in range(4)])
    frames, _ = played(source, format)
    assert gap(frames[..., 3], source[..., 3]).mean() < 2
    for level in (0, 255):
        assert (frames[..., 3][source[..., 3] == level] == level).all()


@every_format
def test_a_photo_on_transparency_leaves_no_trail(format):
    source = np.zeros((6, 40, 120, 4), np.uint8)
    for step, frame in enumerate(source):
        frame[4:36, 9 * step : 9 * step + 48] = np.dstack([photo(48, 32), np.full((32, 48), 255)])
    frames, _ = played(source, format)
    np.testing.assert_array_equal(frames[..., 3], source[..., 3])
    assert gap(frames, source).mean() < 2


class TestFraming:
    def test_crop(self):
        frames, _ = played(sprites(3), crop="20x10+4+7", matte="000")
        np.testing.assert_array_equal(frames, sprites(3)[:, 7:17, 4:24])
        with pytest.raises(gpumvq.OptionError, match="reaches past"):
            animated(sprites(3), crop="64x24+1+0")

    @pytest.mark.parametrize(
        ("options", "shape"),
        [
            ({"height": 24}, (24, 32)),
            ({"width": 16, "height": 24}, (12, 16)),
            ({"crop": "30x40", "height": 20}, (20, 15)),
        ],
    )
    def test_sizes(self, options, shape):
        assert played(moving(2), **options)[0].shape[1:3] == shape

    def test_playback_speed(self, tmp_path):
        source = write_movie(tmp_path / "a.mkv", moving(10))
        assert played(source, playback_speed=0.5)[1] == [80] * 10
        assert played(source, playback_speed=2, fps=25)[1] == [40] * 5

    def test_bounce(self):
        frames, delays = played(sprites(4), bounce=True, fps=10)
        np.testing.assert_array_equal(frames, sprites(4)[[0, 1, 2, 3, 2, 1]])
        assert delays == [100] * 6

    def test_pixel_art_is_enlarged_without_new_colours(self):
        frames, _ = played(sprites(3), width=64 * 3)
        np.testing.assert_array_equal(frames, sprites(3).repeat(3, axis=1).repeat(3, axis=2))
        assert len(colors_in(frames)) == 2


@every_format
@pytest.mark.parametrize("share", [0.7, 0.3, 0.02])
def test_max_size_lands_just_under_and_keeps_every_frame_while_it_can(format, share):
    limit = int(share * len(animated(pan(8), format)))
    data = animated(iter(pan(8)), format, max_size=limit)
    assert (0.9 if share > 0.1 else 0.7) * limit <= len(data) <= limit
    if share > 0.5:
        assert play(io.BytesIO(data))[0].shape[:3] == (8, 120, 160)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.y4m", "rawvideo"),
        ("a.mkv", "ffv1"),
        ("a.ts", "h264"),
        ("a.nut", "ffv1"),
        ("a.mp4", "h264"),
    ],
)
@pytest.mark.parametrize("flags", [(), ("--format", "apng")])
def test_pipes(tmp_path, name, codec, flags):
    source = write_movie(tmp_path / name, moving(300), 25, codec, "yuv420p").read_bytes()
    done = processes.command("video", "-", "-o", "-", *flags, input=source, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    frames, delays = play(io.BytesIO(done.stdout))
    assert (frames.shape[1:3], sum(delays)) == ((48, 64), 12000)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([], "no images"),
        ([photo(), photo(9, 9)], "frame 2 has the size"),
        (photo(), "iterable"),
        (b"hello", "no video"),
    ],
)
def test_bad_input_leaves_the_earlier_output(tmp_path, source, cause):
    (tmp_path / "a.webp").write_text("earlier")
    with pytest.raises(gpumvq.InputError, match=cause):
        gpumvq.animate(source, tmp_path / "a.webp")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


_DECODE = """async ([bytes, type]) => {
  const decoder = new ImageDecoder({data: new Uint8Array(bytes), type});
  await Promise.all([decoder.tracks.ready, decoder.completed]);
  const shown = [];
  for (let frameIndex = 0; frameIndex < decoder.tracks.selectedTrack.frameCount; frameIndex++) {
    const {image} = await decoder.decode({frameIndex});
    const [width, height] = [image.displayWidth, image.displayHeight];
    const context = new OffscreenCanvas(width, height).getContext("2d");
    context.drawImage(image, 0, 0);
    shown.push([image.duration / 1000, [...context.getImageData(0, 0, width, height).data]]);
  }
  return shown;
}"""


@every_format
@pytest.mark.parametrize("frames", [moving(4), sprites(4)], ids=["photo", "sprite"])
def test_chromium_shows_the_source_at_its_times(browser, tmp_path, format, frames):
    (tmp_path / "blank.html").write_text("")
    page = browser.new_page()
    page.goto((tmp_path / "blank.html").as_uri())  # the decoder needs a secure context
    delays = [30, 200, 50, 70]
    source = write_animation(tmp_path / "in.webp", frames, lossless=True, duration=delays)
    kind = "image/png" if format == "apng" else f"image/{format}"
    shown = page.evaluate(_DECODE, [list(animated(source, format)), kind])
    assert [milliseconds for milliseconds, _ in shown] == delays
    pixels = np.reshape([data for _, data in shown], (4, *frames[0].shape[:2], 4))
    assert gap(pixels[..., : frames[0].shape[2]], frames).mean() < (
        4 if frames[0].shape[2] == 3 else 0.001
    )
