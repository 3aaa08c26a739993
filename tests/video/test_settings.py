"""A clip's settings do what they say, and what stays still gets better with time."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

import gpumvq
from gpumvq.search import bands
from tests.pictures import blurred, colors_in, decoded, gap, noise, photo
from tests.test_compressor import screenshot
from tests.video.clips import play

FPS = 20


def pan():
    wide = photo(300, 160)
    return [wide[:, 4 * step : 4 * step + 220] for step in range(12)]


def fixed_camera():
    frames = [photo(220, 160) // 4 * 3 + noise(160, 220, 3, seed=step) % 3 for step in range(16)]
    for step, frame in enumerate(frames):
        frame[100:140, 9 * step : 9 * step + 40] = photo(40, 40)[:, :, ::-1]
    return frames


def colour_moving_over_grey():
    frames = [photo(320, 240)[:, :, 1:2].repeat(3, axis=2) for _ in range(12)]
    for step, frame in enumerate(frames):
        frame[20:140, 10 * step : 10 * step + 160] = photo(160, 120)
    return frames


def cartoon():
    frames = [photo(22, 16).repeat(10, axis=0).repeat(10, axis=1) for _ in range(10)]
    return [blurred(np.roll(f, 3 * step, 1), 1).astype(np.uint8) for step, f in enumerate(frames)]


every_kind = pytest.mark.parametrize("make", [pan, fixed_camera, cartoon])


def written(frames, **options):
    gpumvq.animate(frames, file := io.BytesIO(), fps=FPS, **options)
    return file.getvalue()


def shown(data):
    """Returns what is on show at each frame's time."""
    frames, delays = play(io.BytesIO(data))
    return frames[:, :, :, :3].repeat(np.int64(delays) * FPS // 1000, axis=0)


def size_and_score(frames, **options):
    data = written(frames, **options)
    return len(data), np.mean(list(map(gpumvq.score, frames, shown(data))))


@every_kind
def test_a_lower_lossy_scores_no_less(make):
    sizes, scores = zip(*(size_and_score(make(), lossy=n) for n in (0, 15, 30, 60)), strict=True)
    # Where the palette is the limit, the scores are level but for a few tenths.
    assert np.diff(scores).max() < 0.5
    assert scores[0] > scores[-1] + 1.5
    assert list(sizes) == sorted(sizes, reverse=True)


@pytest.mark.parametrize("levels", [1, 4, 10])
def test_a_lower_lossy_scores_no_less_whatever_the_noise(levels):
    frames = [photo(400, 300) // 4 * 3 + noise(300, 400, 3, seed=n) % levels for n in range(12)]
    scores = [size_and_score(frames, lossy=lossy)[1] for lossy in (0, 10, 20, 30)]
    assert np.diff(scores).max() < 0.1


def test_a_flat_colour_that_enters_beside_what_moves_is_shown_exactly():
    frames = colour_moving_over_grey()
    for frame in frames[7:]:
        frame[170:230, 40:200] = 207, 149, 102
    assert (shown(written(frames))[7:, 170:230, 40:200] == (207, 149, 102)).all()


@every_kind
def test_a_higher_effort_gives_a_smaller_file_at_about_the_same_score(make):
    sizes, scores = zip(*(size_and_score(make(), effort=n) for n in (2, 3, 4, 5)), strict=True)
    assert sizes[0] > max(sizes[1:])
    # In so small a clip, a wider beam may find nothing more.
    assert np.diff(np.log(sizes)).max() < 0.005
    assert min(scores) > scores[0] - 1


def test_noise_on_a_still_scene_is_averaged_away():
    scene = photo(220, 160) // 4 * 3
    frames = [scene + noise(160, 220, 3, seed=step) % 4 for step in range(8)]
    grain = frames[0] - np.mean(frames, axis=0)

    def share_shown(count):
        found = shown(written(frames[:count], lossy=0))[0]
        return ((found - np.mean(frames, axis=0)) * grain).sum() / (grain**2).sum()

    assert share_shown(8) < 0.75 * share_shown(1)


@pytest.mark.parametrize("lossy", [30, 100])
def test_a_frame_does_not_show_the_scene_after_a_cut(lossy):
    before = photo(220, 160)
    after = before[::-1, ::-1]
    found = shown(written([before] + [after] * 4, lossy=lossy))[0]
    ahead = after.astype(float) - before
    share = ((found.astype(float) - before) * ahead).sum() / (ahead**2).sum()
    assert abs(share) < 0.015


@pytest.mark.parametrize("format", ["gif", "webp"])
def test_a_held_picture_recovers_after_a_fade(format):
    picture = photo(220, 160)
    frames = [(picture * share).astype(np.uint8) for share in np.linspace(0.1, 1, 30)]
    last = shown(written(frames + [picture] * 14, format=format))[-1]
    assert gpumvq.score(picture, last) > gpumvq.score(picture, shown(written([picture]))[0])
    assert len(colors_in(last)) > 256


@pytest.mark.parametrize(
    ("options", "most"), [({"colors": 32}, 32), ({"shared_palette": True}, 256)]
)
def test_colours_that_were_limited_stay_so(options, most):
    assert len(colors_in(shown(written([photo(220, 160)] * 14, **options))[-1])) <= most


def test_a_glow_over_a_still_scene_gets_its_colours():
    rows, columns = np.indices((160, 220))
    frames = []
    for step in range(14):
        glow = np.exp(-((rows - 60) ** 2 + (columns - 12 * step) ** 2) / 900) * min(1, step / 5)
        frames.append(
            (photo(220, 160) + glow[:, :, None] * (0, 200, 160)).clip(0, 255).astype("u1")
        )
    pairs = zip(frames, shown(written(frames)), strict=True)
    assert max(gap(blurred(frame, 7), blurred(found, 7)).max() for frame, found in pairs) < 30


def test_what_moves_before_a_still_scene_gets_a_palette_of_its_own():
    assert len(colors_in(shown(written(fixed_camera()))[1])) > 256


def test_a_small_thing_that_joins_what_moves_gets_its_colour():
    frames = fixed_camera()
    for step in range(5, 16):
        frames[step][20:26, 8 * step : 8 * step + 6] = noise(6, 6, 3) % 16 + (130, 30, 110)
    pairs = zip(frames, shown(written(frames)), strict=True)
    assert max(gap(blurred(one, 2), blurred(found, 2))[20:26].max() for one, found in pairs) < 20


def test_a_small_thing_that_joins_what_moves_over_grey_gets_its_colour():
    frames = colour_moving_over_grey()
    places = {step: np.s_[200:208, 10 * step : 10 * step + 8] for step in range(7, 12)}
    for step, place in places.items():
        frames[step][place] = noise(8, 8, 3) % 16 + (200, 20, 30)
    found = shown(written(frames))
    for step, place in places.items():
        assert gap(blurred(frames[step][place]), blurred(found[step][place])).max() < 4


def test_what_is_uncovered_gets_its_colours_back():
    frames = fixed_camera()
    scores = list(map(gpumvq.score, frames, shown(written(frames, lossy=15))))
    assert min(scores) > scores[0] - 1


def test_bands_give_the_same_bytes_on_any_number_of_threads_and_leave_no_seam():
    picture = photo(800, 600)
    data = gpumvq.compress(picture, format="gif", threads=1)
    assert data == gpumvq.compress(picture, format="gif", threads=3)
    assert written([picture], threads=1) == written([picture], threads=3)
    tops = [band.start for band in bands.bands_of(picture.shape[:2])[1:]]
    errors = gap(blurred(decoded(data), 1), blurred(picture, 1)).mean(axis=(1, 2))
    assert len(tops) >= 3
    assert errors[tops].mean() < 1.25 * np.mean([errors[top - 8 : top + 8] for top in tops])


@pytest.mark.parametrize("format", ["gif", "apng", "webp"])
@pytest.mark.parametrize("options", [{}, {"width": 100}, {"max_size": "40kB"}], ids=str)
def test_the_same_command_on_its_own_output_changes_no_byte(format, options):
    first = written(pan()[:5], format=format, **options)
    assert written(first, format=format, **options) == first


_READ_WITH_STB = """
#define STB_IMAGE_IMPLEMENTATION
#define STBI_ONLY_GIF
#include <stb/stb_image.h>
static unsigned char file[1 << 24];
int main(void) {
    int size = fread(file, 1, sizeof file, stdin), *delays, width, height, count, channels;
    void* pixels =
        stbi_load_gif_from_memory(file, size, &delays, &width, &height, &count, &channels, 4);
    return !pixels || !fwrite(pixels, 4 * width * height, count, stdout);
}
"""


@pytest.mark.skipif(
    not (shutil.which("cc") and Path("/usr/include/stb/stb_image.h").exists()),
    reason="stb_image is not installed",
)
def test_stb_image_reads_our_gifs(tmp_path):
    program = tmp_path / "read"
    build = ["cc", "-x", "c", "-", "-o", program, "-lm"]
    subprocess.run(build, input=_READ_WITH_STB.encode(), check=True)
    # A picture that repeats keeps a full dictionary for as long as it may.
    page = np.tile(screenshot(), (4, 3, 1)) // 2 + np.tile(
        noise(*screenshot().shape) % 9, (4, 3, 1)
    )
    grain = noise(150, 400, 3) // 16
    stills = [gpumvq.compress(pixels, format="gif") for pixels in (page, grain)]
    for data in (*stills, written(pan()), written(fixed_camera())):
        found = subprocess.run([program], input=data, capture_output=True, check=True).stdout
        frames = ImageSequence.Iterator(Image.open(io.BytesIO(data)))
        assert found == b"".join(frame.convert("RGBA").tobytes() for frame in frames)


@pytest.mark.parametrize(("shape", "count"), [((1, 1), 1), ((360, 640), 1), ((1080, 1920), 12)])
def test_bands_cover_a_frame_and_follow_its_size(shape, count):
    found = bands.bands_of(shape)
    assert len(found) == count
    assert [row for band in found for row in band] == list(range(shape[0]))


def test_the_last_of_many_bands_are_the_thinnest():
    heights = [len(band) for band in bands.bands_of((1080, 1920))]
    assert 3 * heights[-1] < heights[0]
