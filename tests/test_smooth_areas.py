"""A sky shows no seams between the search's strips, and its grain has no direction."""

import numpy as np
import pytest

import gpumvq
from benchmarks.artefacts import grain, seam
from tests.pictures import decoded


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
