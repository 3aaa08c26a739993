"""Every back end makes the same importance map, and the map says what a viewer would."""

import numpy as np
import pytest

from gpumvq.backends import choose
from gpumvq.backends.arrays import to_host
from gpumvq.backends.numpy.analysis import is_locked
from gpumvq.backends.protocol.importance import DRAWING_STEP, PHOTO_STEP, REACH, analyzed
from gpumvq.backends.protocol.mapping import Target
from gpumvq.color import metric, pack
from gpumvq.options import Options
from tests.pictures import decoded, encoded, noise, photo, ramp


def analysis(backend, pixels, soft_step=PHOTO_STEP):
    own = choose(Options(backend=backend))
    with own.active():
        return analyzed(own, own.load(pixels), soft_step).moved(to_host)


def locks(pixels):
    return is_locked(analysis("native", pixels)).reshape(pixels.shape[:2])


def patchwork(channels, seed):
    random = np.random.default_rng(seed)
    cells = noise(14, 70, channels, seed=seed) // (16, 24, 64)[seed] * (1 + seed)
    rows = cells.repeat(random.integers(1, 9, 14) ** 2 // 2 + 1, 0)
    return rows.repeat(random.integers(1, 9, 70), 1)


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_on_patches_of_every_size_and_step(backend, channels, seed):
    pixels, soft_step = patchwork(channels, seed), (DRAWING_STEP, PHOTO_STEP)[seed % 2]
    found, expected = (analysis(name, pixels, soft_step) for name in (backend, "numpy"))
    assert 0 < is_locked(expected).mean() < 1
    np.testing.assert_array_equal(found.importance, expected.importance)


@pytest.mark.parametrize("size", [(1, 1), (2, 9), (9, 3), (203, 301)])
def test_on_a_photo_of_any_size(backend, size):
    found, expected = (analysis(name, photo(*size)) for name in (backend, "numpy"))
    np.testing.assert_array_equal(found.importance, expected.importance)


def test_a_place_depends_on_no_row_beyond_the_reach():
    pixels = patchwork(3, 0)
    part = analysis("native", pixels[8 : 8 + 2 * REACH + 40]).importance
    whole = analysis("native", pixels).importance
    np.testing.assert_array_equal(part[REACH:-REACH], whole[8 + REACH : 8 + REACH + 40])


def test_nothing_is_locked_in_a_blocky_sky_or_a_photo():
    sky = ramp(800, 600, (70, 120, 220), (200, 220, 245))
    assert not locks(decoded(encoded(sky, "JPEG", quality=40))).any()
    assert not locks(photo(600, 400)).any()


def test_a_swatch_is_locked_and_the_same_colour_elsewhere_is_not():
    pixels = ramp(300, 200, (70, 120, 220), (200, 220, 245)).copy()
    swatch = np.zeros(pixels.shape[:2], bool)
    swatch[21:44, 13:38] = True
    pixels[swatch] = pixels[-1, -1]
    np.testing.assert_array_equal(locks(pixels), swatch)


def test_a_coarse_target_gives_a_locked_or_pinned_pixel_its_own_entry(backend):
    odd, even, pinned = (101, 51, 201), (100, 50, 200), (31, 31, 31)
    pixels = noise(40, 40, 3).copy()
    pixels[8:24, 8:24] = pixels[35, 35] = odd
    pixels[37, 3] = pinned
    colors = pack(np.uint8([odd, even, pinned, (30, 30, 30)]))
    own = choose(Options(backend=backend))
    with own.active():
        mapper = own.mapper(Target(colors, metric("design"), pinned=colors[2:3], is_coarse=True))
        indices = to_host(mapper.map(analyzed(own, own.load(pixels), PHOTO_STEP)))
    assert (indices[8:24, 8:24] == 0).all()
    assert (indices[35, 35], indices[37, 3]) == (1, 2)


def test_texture_is_masked_and_a_smooth_area_is_not():
    pixels = ramp(200, 100, (70, 120, 220), (90, 130, 225)).copy()
    pixels[:, 100:] = noise(100, 100, 3)
    levels = analysis("native", pixels).importance >> 4
    assert levels[:, :23].max() == 0
    assert levels[:, 27:].mean() > 6
