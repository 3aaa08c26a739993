"""A sky shows no seams between the search's strips, and its grain has no direction."""

import numpy as np
import pytest

import gpumvq
from benchmarks.artefacts import grain, seam
from gpumvq.backends.segments import SegmentLayout
from tests.pictures import blurred, decoded, photo


def sky(seed):
    rows, columns = np.indices((900, 1200)) / 1200
    levels = np.dstack([60 + 150 * rows, 110 + 90 * rows + 20 * columns, 230 - 90 * rows * columns])
    noise = np.random.default_rng(seed).normal(0, 0.7, levels.shape)
    return np.rint(levels + noise).astype(np.uint8)


def dusk():
    rows, columns = np.indices((600, 900)) / 900
    glow = np.exp(-3 * (columns - 0.55) ** 2 - 14 * (rows - 0.4) ** 2)
    levels = [70 + 180 * glow + 30 * rows, 70 + 140 * glow**2, 150 + 80 * glow**2 - 60 * rows]
    return np.rint(np.dstack(levels)).astype(np.uint8)


def count_lines(shown):
    """Counts the stretches of 32 pixels that have one colour, unlike the rows above and below."""
    shown = shown @ [1, 1 << 8, 1 << 16]
    stretches = shown[:, : shown.shape[1] // 32 * 32].reshape(len(shown), -1, 32)
    own = stretches[1:-1]
    is_line = (own == own[..., :1]) & (own != stretches[:-2]) & (own != stretches[2:])
    return is_line.all(axis=2).sum()


@pytest.mark.parametrize("colors", [16, 32])
@pytest.mark.parametrize("hole", [0, 40])
def test_the_search_leaves_no_more_rings_than_plain_diffusion(colors, hole):
    source = np.dstack([dusk(), np.full((600, 900), 255, np.uint8)])
    source[:hole, :hole] = 0
    plain, searched = (gpumvq.compress(source, colors, effort=effort) for effort in (1, 2))
    assert gpumvq.score(source, searched) > gpumvq.score(source, plain)


def test_a_coarse_palette_moves_so_that_its_mixes_reach_the_tones():
    def error_from_afar(effort):
        error = decoded(gpumvq.compress(dusk(), 16, effort=effort)) - dusk().astype(float)
        return np.sqrt(np.mean(blurred(error, 10) ** 2))

    assert error_from_afar(2) < 0.85 * error_from_afar(1)


@pytest.mark.parametrize(("colors", "effort"), [(64, 3), (256, 2), (256, 3)])
def test_a_gradients_entries_arrive_as_dither_and_not_as_lines(colors, effort):
    rows, columns = np.indices((1000, 1200)) / 1200
    levels = [20 + 200 * rows, 40 + 120 * rows + 12 * columns, 200 - 100 * rows + 25 * columns]
    source = np.rint(np.dstack(levels)).astype(np.uint8)
    assert count_lines(decoded(gpumvq.compress(source, colors, effort=effort))) <= 5


@pytest.mark.parametrize("colors", [64, 256])
@pytest.mark.parametrize("effort", [2, 3])
def test_a_vignette_is_not_dithered_with_stripes(colors, effort):
    rows, columns = np.indices((1200, 2000)) / 2000
    glow = np.exp(-2 * (columns - 0.5) ** 2 - 7 * (rows - 0.3) ** 2)
    levels = [20 + 90 * glow + 20 * columns, 30 + 110 * glow, 50 + 80 * glow + 30 * rows]
    source = np.rint(np.dstack(levels)).astype(np.uint8)
    assert count_lines(decoded(gpumvq.compress(source, colors, effort=effort))) <= 30


@pytest.mark.parametrize("colors", [16, 256])
@pytest.mark.parametrize("effort", [2, 3])
def test_there_is_no_seam_and_no_streak(colors, effort):
    skies = [sky(seed) for seed in range(3)]
    pairs = [(one, decoded(gpumvq.compress(one, colors, effort=effort))) for one in skies]
    seams = [seam(*pair) for pair in pairs]
    assert max(seams) < 2
    # A strip's border lies in the same rows of each. Rows that line up by chance do not.
    assert np.median(seams) < 1.9
    assert all(0.7 < grain(*pair) < 1.45 for pair in pairs)


@pytest.mark.parametrize("colors", [48, 64])
def test_a_strips_border_stands_out_little_with_a_middling_palette(monkeypatch, colors):
    layouts, real = [], SegmentLayout.of
    monkeypatch.setattr(SegmentLayout, "of", lambda *a: layouts.append(real(*a)) or layouts[-1])
    rows, columns = np.indices((1600, 2560)) / 2560
    levels = [60 + 150 * rows + 60 * columns, 110 + 90 * rows, 230 - 120 * columns]
    source = np.rint(np.dstack(levels)).astype(np.uint8)
    error = decoded(gpumvq.compress(source, colors, effort=2))[..., 1] - source[..., 1].astype(int)
    bends = np.diff(error.reshape(1600, -1, 128).mean(axis=2), 2, axis=0)
    period = layouts[-1].strip_rows
    by_phase = (bends[: len(bends) // period * period] ** 2).reshape(-1, period, 20).mean((0, 2))
    assert np.sqrt(by_phase[-10:].max() / np.median(by_phase)) < 1.6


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
