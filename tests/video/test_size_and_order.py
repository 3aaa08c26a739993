"""Which frames a clip has, and the size at which they are shown."""

import io
import itertools
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.io.writing import gif
from gpumvq.video.sources.order import by_values
from tests.pictures import colors_in, encoded, noise, photo
from tests.video.clips import flat_yuv, moving, play, write_animation, write_movie


def shown(source, **options):
    gpumvq.animate(source, file := io.BytesIO(), **options)
    return play(file)[0]


@pytest.mark.parametrize(
    "names",
    [
        "t_0.25 t_0.5 t_1 t_1.05 t_10",
        "-1.0 -0.5 0.0 0.5 1.0",
        "x_-10 x_-2 x_3",
        "a=-2 a=-1 a=1e-05 a=0.001",
        "frame-1 frame-2 frame-10",
        "2024-01-09 2024-01-10 2024-02-01",
        "2024.1.9 2024.1.10 2024.10.1",
        "frame.9 frame.10",
        "shot(1)-2 shot(1)-3",
    ],
)
def test_names_go_by_their_values(names):
    paths = [Path(f"{name}.png") for name in names.split()]
    assert all(by_values(one) < by_values(next_) for one, next_ in itertools.pairwise(paths))


@pytest.mark.parametrize("output", ["anim.gif", "anim.png"])
def test_the_output_is_never_one_of_the_frames(run, tmp_path, output):
    for number, frame in enumerate(moving(3)):
        (tmp_path / f"{number}.png").write_bytes(encoded(frame))
    files = set()
    for inputs in (["."], ["."], ["0.png", "1.png", "2.png", output]):
        assert run("video", *inputs, "-o", output, "-f")[0] == 0
        files.add((tmp_path / output).read_bytes())
    assert len(files) == 1
    assert len(play(tmp_path / output)[0]) == 3


def test_several_files_are_frames_in_the_order_given(run, tmp_path):
    for name, level in (("a", 10), ("b", 200)):
        (tmp_path / f"{name}.png").write_bytes(encoded(np.full((4, 4), level, np.uint8)))
    assert run("video", "b.png", "a.png", "-o", "out.gif")[0] == 0
    assert play(tmp_path / "out.gif")[0][:, 0, 0, 0].tolist() == [200, 10]


@pytest.mark.parametrize("source", [list, iter])
@pytest.mark.parametrize("format", ["gif", "apng", "webp"])
def test_canvas_fits_and_pads_frames_of_any_size(source, format):
    frames = [np.full((*shape, 3), 200, np.uint8) for shape in ((40, 40), (10, 20), (160, 80))]
    with pytest.raises(gpumvq.InputError, match="canvas"):
        shown(source(frames), format=format)
    expected = np.zeros((3, 40, 40), np.uint8)
    expected[0] = expected[1, 10:30] = expected[2, :, 10:30] = 255
    found = shown(source(frames), format=format, canvas="40x40")
    np.testing.assert_array_equal(found[..., 3], expected)
    found = shown(source(frames), format=format, canvas=(40, 40), background="blue")
    assert (found[expected == 0] == (0, 0, 255, 255)).all()


def test_max_size_never_changes_the_canvas():
    frames = list(noise(6, 40, 40, 3))
    assert shown(frames, canvas="64x48", max_size=9000).shape[1:3] == (48, 64)
    with pytest.raises(gpumvq.OptionError, match="does not fit"):
        shown(frames, canvas="64x48", max_size=500)


def test_a_recording_that_changes_size_is_fitted(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("mjpeg", 10, width=64, height=64, pix_fmt="yuvj420p")
        for number, (width, height) in enumerate([(64, 64), (32, 64)]):
            packet = av.Packet(encoded(np.full((height, width, 3), 255, np.uint8), "JPEG"))
            packet.stream, packet.pts, packet.dts, packet.is_keyframe = stream, number, number, True
            packet.time_base = stream.codec_context.time_base or 1 / stream.codec_context.rate
            container.mux(packet)
    last = shown(tmp_path / "a.mkv", width=32)[-1, :, :, 0]
    assert (last[:, 8:24] > 250).all()
    assert not last[:, :8].any() and not last[:, 24:].any()


@pytest.mark.parametrize("width", [8, 16])
def test_pixel_art_shrunk_by_a_whole_factor_keeps_its_colours(tmp_path, width):
    art = (noise(2, 8, 8, 3) // 128 * 200).repeat(8, axis=1).repeat(8, axis=2)
    for source in (write_animation(tmp_path / "a.gif", art), write_movie(tmp_path / "a.mkv", art)):
        step = 64 // width
        np.testing.assert_array_equal(shown(source, width=width)[..., :3], art[:, ::step, ::step])


@pytest.mark.parametrize("width", [None, 30, 100])
@pytest.mark.parametrize(("luma", "level"), [(235, 255), (126, 128), (16, 0)])
def test_scaling_does_not_darken(tmp_path, width, luma, level):
    frames = [flat_yuv("yuv420p", luma, 128, 128)]
    movie = write_movie(tmp_path / "a.mkv", frames, layout="yuv420p")
    assert colors_in(shown(movie, width=width)) == {(level, level, level, 255)}


def test_a_cut_that_hides_much_is_told(recwarn):
    veil = np.dstack([photo(20, 20), np.full((20, 20), 100, np.uint8)])
    veil[:5, :, 3] = 255
    shown([veil], background="white")
    shown([veil], format="apng")
    assert not recwarn
    with pytest.warns(UserWarning, match="75%.*--background or --matte"):
        shown([veil])


@pytest.mark.parametrize("place", [(7000, 9400), (60, 44)], ids=["wholly", "partly"])
def test_what_lies_off_a_gifs_screen_is_cut_off(place):
    base = encoded(Image.new("RGB", (64, 48), (200, 0, 9)), "GIF", duration=100)
    patch = gif.image(np.zeros((8, 8), np.uint8), *place, np.uint8([(9, 0, 9)]), is_global=False)
    file = base[:-1] + patch + gif.END
    last = shown(file)[-1, :, :, 0]
    assert last.shape == (48, 64)
    assert np.count_nonzero(last != 200) == (16 if place == (60, 44) else 0)
