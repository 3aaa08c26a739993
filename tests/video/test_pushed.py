"""Frames that a Python program pushes in, and their timing."""

import io
import itertools
import threading
import tracemalloc

import numpy as np
import pytest
from PIL import Image

import gpumvq
from tests.pictures import noise, photo
from tests.video.clips import moving, play, write_animation, write_movie

FORMATS = "gif", "apng", "webp"


def animated(source, **options):
    gpumvq.animate(source, file := io.BytesIO(), **options)
    return file


@pytest.mark.parametrize(
    "options", [{}, {"format": "apng"}, {"max_size": 4000}, {"bounce": True}], ids=str
)
def test_a_callers_code_runs_on_its_own_thread(tmp_path, options):
    threads = set()

    def noted(value):
        threads.add(threading.current_thread())
        return value

    class Frame:
        def __init__(self, pixels):
            self.pixels = pixels

        def __array__(self, *_, **__):
            return noted(self.pixels)

    class Lazy(list):
        def __iter__(self):
            return map(noted, moving(9))

    class File(io.BytesIO):
        def read(self, *size):
            return noted(super().read(*size))

        def write(self, data):
            return noted(super().write(data))

    movie = write_movie(tmp_path / "a.mkv", moving(9)).read_bytes()
    for source in (map(noted, moving(9)), list(map(Frame, moving(9))), Lazy(), File(movie)):
        gpumvq.animate(source, output := File(), **options)
        assert len(play(io.BytesIO(output.getvalue()))[0]) > 1
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("format", FORMATS)
def test_the_writer_gives_what_animate_does_though_a_buffer_is_used_again(tmp_path, format):
    buffer = np.empty_like(moving(1)[0])
    with gpumvq.AnimationWriter(tmp_path / f"a.{format}", fps=10) as writer:
        for frame in moving(9):
            buffer[...] = frame
            writer.add(buffer)
    expected = animated(moving(9), fps=10, format=format).getvalue()
    assert (tmp_path / f"a.{format}").read_bytes() == expected


@pytest.mark.parametrize("format", FORMATS)
def test_a_frame_may_have_a_delay_of_its_own(format):
    with gpumvq.AnimationWriter(file := io.BytesIO(), fps=10, format=format, end_pause=2) as writer:
        for frame, delay in zip(moving(4), (None, 0.25, 0.03, None), strict=True):
            writer.add(frame, delay=delay)
    assert play(file)[1] == [100, 250, 30, 2100]


@pytest.mark.parametrize("name", ["a.gif", "a.apng", "frames"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_in_its_block_leaves_an_earlier_output(tmp_path, name, error):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    gpumvq.animate(moving(2), tmp_path / name)
    before, threads = contents(), threading.active_count()
    with pytest.raises(error), gpumvq.AnimationWriter(tmp_path / name) as writer:
        for frame in moving(20):
            writer.add(frame)
        raise error
    assert contents() == before
    assert threading.active_count() == threads


def test_the_writer_says_how_it_is_used(tmp_path):
    writer = gpumvq.AnimationWriter(tmp_path / "a.gif")
    with pytest.raises(gpumvq.OptionError, match="with"):
        writer.add(photo())
    with pytest.raises(gpumvq.InputError, match="no images"), writer:
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", ["gif", "apng"])
def test_memory_does_not_grow_with_length(tmp_path, format):
    def peak(count):
        tracemalloc.start()
        with gpumvq.AnimationWriter(tmp_path / f"a.{format}", effort=1) as writer:
            for step in range(count):
                writer.add(np.roll(photo(200, 150), step, axis=1))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(3)
    assert peak(240) < peak(40) + 40 * photo(200, 150).nbytes


@pytest.mark.parametrize("source", [list, iter, lambda frames: animated(frames).getvalue()])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"delay": 0.5}, [500, 500, 500]),
        ({"delay": [0.1, 0.25, 1]}, [100, 250, 1000]),
        ({"delay": np.array([0.1, 0.25, 1]), "playback_speed": 0.5}, [200, 500, 2000]),
        ({"delay": 0.1, "end_pause": 1.5}, [100, 100, 1600]),
        ({"delay": [0.1, 0.2, 0.3], "bounce": True, "end_pause": 1}, [100, 200, 300, 1200]),
        ({"delay": 0.5, "duration": 0.75}, [500, 250]),
    ],
)
def test_delay_and_end_pause(source, options, expected):
    assert play(animated(source(moving(3)), **options))[1] == expected


@pytest.mark.parametrize("source", [list, iter, lambda frames: animated(frames).getvalue()])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"delay": [0.1, 0.2]}, "2 values"),
        ({"delay": [0.1] * 4}, "4 values"),
        ({"delay": 0.1, "fps": 5}, "fps and delay"),
        ({"delay": -1}, "in seconds"),
        ({"duration": [100] * 3}, "use delay"),
    ],
)
def test_wrong_timing_is_refused(source, options, cause):
    with pytest.raises(gpumvq.OptionError, match=cause):
        animated(source(moving(3)), **options)


def test_delays_on_the_command_line(run, tmp_path):
    write_animation(tmp_path / "in.gif", moving(3), duration=100)
    assert (
        run("video", "in.gif", "-o", "a.gif", "--delay", "0.2,0.3,0:01", "--end-pause", 1)[0] == 0
    )
    assert play(tmp_path / "a.gif")[1] == [200, 300, 2000]


@pytest.mark.parametrize("format", FORMATS)
def test_an_animated_pillow_image_keeps_its_timing(tmp_path, format):
    once = {} if format == "gif" else {"loop": 1}
    path = write_animation(tmp_path / f"a.{format}", moving(3), duration=[400, 1000, 50], **once)
    file = animated(Image.open(path))
    assert play(file)[1] == [400, 1000, 50]
    assert "loop" not in Image.open(file).info
    file = animated(Image.open(path), fps=10, loop=0)
    assert (play(file)[1], Image.open(file).info["loop"]) == ([100] * 3, 0)


@pytest.mark.parametrize("source", [list, itertools.cycle])
def test_duration_trims_and_warns_that_it_is_not_the_delay(source):
    with pytest.warns(UserWarning, match="use delay"):
        assert play(animated(source(moving(9)), duration=0.12))[1] == [40] * 3


@pytest.mark.filterwarnings("error")
def test_with_a_rate_duration_needs_no_warning():
    assert play(animated(iter(moving(9)), duration=0.2, fps=10))[1] == [100] * 2


@pytest.mark.parametrize("source", [list, iter, np.array])
def test_boolean_frames(source):
    cells = noise(3, 9, 9) > 128
    np.testing.assert_array_equal(play(animated(source(cells)))[0][..., 0], cells * 255)


@pytest.mark.parametrize("source", [list, iter])
def test_any_buffer(source):
    frames = [
        np.dstack([frame // 64 * 64, np.full((48, 64), 255, np.uint8)]) for frame in moving(3)
    ]
    np.testing.assert_array_equal(play(animated(source(map(memoryview, frames))))[0], frames)


@pytest.mark.parametrize("options", [{}, {"format": "apng"}, {"width": 32}], ids=str)
def test_channels_first(options):
    planes = np.array(moving(4)).transpose(0, 3, 1, 2)
    found = animated(planes, channels_first=True, **options).getvalue()
    assert found == animated(moving(4), **options).getvalue()


def test_small_frames_on_a_device_are_quantized_there(ledger):
    import cupy

    frames = [cupy.asarray(frame) for frame in moving(3)]
    gpumvq.quantize(frames[0], 8)
    ledger.clear()
    assert animated(frames, effort=1).getvalue() == animated(moving(3), effort=1).getvalue()
    assert "compare_frame" in ledger.launches
    assert frames[0].nbytes not in ledger.uploads + ledger.downloads


def test_hints_name_the_call_that_was_made():
    stack = np.array(moving(2))
    with gpumvq.AnimationWriter(io.BytesIO()) as writer:
        calls = {
            "gpumvq.compress": lambda: gpumvq.compress(stack),
            "gpumvq.animate": lambda: animated([stack]),
            "to gpumvq.animate": lambda: animated(iter([stack])),
            "one by one": lambda: writer.add(stack),
        }
        for hint, call in calls.items():
            with pytest.raises(gpumvq.InputError, match=hint) as refusal:
                call()
            assert "quantize" not in str(refusal.value)
        writer.add(stack[0])
