"""Every back end finds the same even areas, and a photo has none."""

import numpy as np
import pytest

from gpumvq.backends import choose
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.options import Options
from tests.pictures import decoded, encoded, noise, photo, ramp


def even_cells(backend, pixels, soft_step=3):
    own = choose(Options(backend=backend))
    with own.active():
        how = HistogramSettings(256, even_rows=range(len(pixels)), soft_step=soft_step)
        return own.histogram(own.load(pixels), how).on_host()


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_on_blocks_of_every_size_and_step(backend, channels, seed):
    random = np.random.default_rng(seed)
    blocks = noise(14, 70, channels, seed=seed) // (16, 24, 64)[seed] * (1 + seed)
    pixels = blocks.repeat(random.integers(1, 9, 14) ** 2 // 2 + 1, 0).repeat(
        random.integers(1, 9, 70), 1
    )
    found, expected = (even_cells(name, pixels, 3 * (seed % 2)) for name in (backend, "numpy"))
    assert 0 < len(expected) < 14 * 70
    np.testing.assert_array_equal(found.keys, expected.keys)
    np.testing.assert_array_equal(found.fields, expected.fields)


def test_a_blocky_sky_has_none():
    sky = ramp(800, 600, (70, 120, 220), (200, 220, 245))
    assert not len(even_cells("native", decoded(encoded(sky, "JPEG", quality=40))))
    assert not len(even_cells("native", photo(600, 400)))
