import itertools

import numpy as np
import pytest
from PIL import Image

import gpumvq
from tests.pictures import DITHERS, assert_same, colors_in, disc, gap, landscape, noise, photo


def shown(frames, colors=64, tolerance=4, **options):
    results = gpumvq.Quantizer(colors, **options).frames(frames, tolerance=tolerance)
    return [result.to_array() for result in results]


def with_sprite(background, step, color=(20, 60, 240)):
    frame = background.copy()
    frame[4:12, 3 * step : 3 * step + 8, :3] = color
    return frame


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("background", [photo(37, 26), disc(30)], ids=["opaque", "alpha"])
def test_all_back_ends_agree(cupy, dither, background):
    frames = [with_sprite(background, step) for step in range(3)]
    frames += [frames[-1], frames[-1] ^ 1, 255 - background, photo(9, 5)]
    runs = [
        list(gpumvq.Quantizer(12, dither=dither, backend=name).frames(frames))
        for name in ("numpy", "native", "cuda")
    ]
    for reference, *others in zip(*runs, strict=True):
        for other in others:
            assert_same(other, reference)


@pytest.mark.parametrize("dither", DITHERS)
def test_threads_do_not_change_the_bytes(dither):
    frames = [with_sprite(photo(701, 403), 9 * step) + noise(403, 701, 3) % 2 for step in range(3)]
    expected = shown(frames, dither=dither, backend="numpy")
    np.testing.assert_array_equal(shown(frames, dither=dither, threads=3), expected)


def test_an_endless_feed_works_and_may_reuse_its_buffer(backend):
    buffer = photo(40, 30).copy()

    def camera():
        for step in itertools.count():
            buffer[...] = with_sprite(photo(40, 30), step)
            yield buffer

    results = list(itertools.islice(gpumvq.Quantizer(16, backend=backend).frames(camera()), 3))
    expected = shown([with_sprite(photo(40, 30), step) for step in range(3)], 16)
    np.testing.assert_array_equal([result.to_array() for result in results], expected)


def test_pillow_images_are_frames_too():
    np.testing.assert_array_equal(shown([Image.fromarray(photo())]), shown([photo()]))


@pytest.mark.parametrize("dither", DITHERS)
def test_still_pixels_keep_their_colour_through_noise(dither):
    still = np.clip(photo(), 2, 250)
    frames = [with_sprite(still, step) + noise(100, 150, 3, seed=step) % 4 for step in range(20)]
    pictures = shown(frames, dither=dither)
    assert (np.array(pictures)[:, 16:] == pictures[0][16:]).mean() > 0.9999
    assert gap(pictures[-1][4:12, 57:65], frames[-1][4:12, 57:65]).max() < 12


def test_the_tolerance_can_be_set():
    frames = [photo() // 2 + noise(100, 150, 3, seed=step) % 12 for step in range(2)]
    assert (np.diff(shown(frames, tolerance=12), axis=0) != 0).mean() < 0.001
    assert (np.diff(shown(frames, tolerance=0), axis=0) != 0).mean() > 0.1


def test_a_faint_object_leaves_no_ghost():
    wall = np.full((32, 96, 3), 120, np.uint8)
    frames = [with_sprite(wall, 4 * step, (124, 124, 124)) for step in range(6)]
    np.testing.assert_array_equal(shown(frames), frames)


def test_a_fade_is_followed_without_popping():
    frames = [np.uint8(photo() * level) for level in np.linspace(1, 0.2, 60)]
    pictures = shown(frames)
    assert max(gap(a, b).mean() for a, b in zip(pictures, frames, strict=True)) < 5
    bias = [(a.astype(float) - b).mean() for a, b in zip(pictures, frames, strict=True)]
    assert abs(np.diff(bias)).max() < 2


def test_a_pan_is_followed():
    scene = np.concatenate([photo(300, 100), landscape(300, 100)], axis=1)
    frames = [scene[:, left : left + 150] for left in range(0, 450, 10)]
    for picture, frame in zip(shown(frames), frames, strict=True):
        alone = gpumvq.quantize(frame, 64).to_array()
        assert gap(picture, frame).mean() < 1.6 * gap(alone, frame).mean() + 0.5


def test_the_palette_holds_with_the_scene_and_renews_at_a_cut():
    first = [np.roll(photo(), step, axis=1) for step in range(5)]
    results = list(gpumvq.Quantizer(64).frames([*first, landscape(150, 100)]))
    for result in results[1:5]:
        np.testing.assert_array_equal(result.palette, results[0].palette)
    alone = gpumvq.quantize(landscape(150, 100), 64).to_array()
    errors = [gap(p, landscape(150, 100)).mean() for p in (results[5].to_array(), alone)]
    assert errors[0] < 1.25 * errors[1]


def test_one_palette_for_the_whole_clip():
    frames = [photo(), landscape(150, 100)]
    quantizer = gpumvq.Quantizer(32).fit(frames)
    for result in quantizer.frames(frames):
        np.testing.assert_array_equal(result.palette, quantizer.palette)


@pytest.mark.parametrize("colors", [2, 5, 300])
def test_no_frame_has_more_colours_than_asked_for(colors):
    frames = [with_sprite(disc(), step, noise(3, seed=step)) for step in range(12)]
    for result in gpumvq.Quantizer(colors).frames(frames):
        assert len(colors_in(result.to_array())) <= len(result.palette) <= colors


@pytest.mark.parametrize("dither", DITHERS)
def test_back_ends_agree_on_a_change_far_from_the_corner(dither):
    frames = [photo(200, 150), photo(200, 150).copy()]
    frames[1][77:120, 91:160] = photo(69, 43)
    results = (shown(frames, dither=dither, backend=name) for name in ("numpy", "native"))
    np.testing.assert_array_equal(*results)
