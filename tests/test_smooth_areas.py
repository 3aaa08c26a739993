"""A sky shows no seams between the search's strips, and its grain has no direction."""

import numpy as np
import pytest

import gpumvq
from benchmarks.artefacts import grain, seam
from tests.pictures import decoded, photo


def sky():
    rows, columns = np.indices((900, 1200)) / 1200
    levels = np.dstack([60 + 150 * rows, 110 + 90 * rows + 20 * columns, 230 - 90 * rows * columns])
    return np.rint(levels + np.random.default_rng(0).normal(0, 0.7, levels.shape)).astype(np.uint8)


@pytest.mark.parametrize("colors", [16, 256])
@pytest.mark.parametrize("effort", [2, 3])
def test_there_is_no_seam_and_no_streak(colors, effort):
    shown = decoded(gpumvq.compress(sky(), colors, effort=effort))
    assert seam(sky(), shown) < 2
    assert 0.6 < grain(sky(), shown) < 1.5


@pytest.mark.parametrize(("dither", "most"), [("diffusion", 0.4), ("ordered", 0.8)])
def test_dither_by_even_levels_costs_little_and_spares_a_dense_palette(monkeypatch, dither, most):
    ramp = np.dstack([*(np.indices((200, 300)) // 12 + 20), np.full((200, 300), 40)]).astype("u1")

    def scores():
        pictures = photo(450, 300), ramp
        return [gpumvq.score(p, gpumvq.quantize(p, dither=dither).to_array()) for p in pictures]

    usual = scores()
    monkeypatch.setattr("gpumvq.palette._LEAST_APART", 2)
    exact = scores()
    assert 0 < abs(usual[0] - exact[0]) < most
    assert usual[1] == exact[1]
