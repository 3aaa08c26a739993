"""A pixel is painted towards its mean over the frames that it lasts for."""

import numpy as np
import pytest

from gpumvq import backends
from gpumvq.backends.protocol.search import LookAhead
from gpumvq.color import NO_COLORS
from tests.pictures import noise

SURVIVAL = 0.75
BOX = np.s_[2:41, 3:150]


def looked_ahead(frames, reach, pinned=NO_COLORS):
    settings = LookAhead(reach, round(32768 * SURVIVAL), 10, 4)
    return backends.cpu().look_ahead(frames, BOX, settings, pinned)


def noisy(channels, spread):
    scene = noise(45, 155, channels).astype(int)
    steps = [noise(45, 155, channels, seed=seed) % spread for seed in range(1, 6)]
    return [(scene + step - spread // 2).clip(0, 255).astype(np.uint8) for step in steps]


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize(("reach", "spread"), [(12, 5), (40, 20), (127, 64)])
def test_it_agrees_with_the_formula(instructions, channels, reach, spread):
    frames = noisy(channels, spread)
    now = frames[0][BOX].astype(float)
    chance = np.ones((*now.shape[:2], 1))
    total = chance.copy()
    sums = now.copy()
    for later in frames[1:]:
        distance = abs(later[BOX] - now).sum(axis=2, keepdims=True)
        chance = chance * SURVIVAL * np.maximum(0, 1 - distance / reach)
        total += chance
        sums += chance * later[BOX]
    means, weights = looked_ahead(frames, reach)
    assert abs(means - sums / total)[:, :, :3].max() < 1
    assert abs(weights - (10 + 4 * (total[:, :, 0] - 1))).max() < 0.6
    assert np.array_equal(means[:, :, 3:], frames[0][BOX][:, :, 3:])


@pytest.mark.parametrize("count", [1, 5])
def test_what_stays_is_unchanged(instructions, count):
    frame = noise(45, 155, 3)
    assert np.array_equal(looked_ahead([frame] * count, 40)[0], frame[BOX])


def test_a_pinned_colour_is_kept():
    frames = [np.full((45, 155, 3), level, np.uint8) for level in (255, 250, 250)]
    assert looked_ahead(frames, 40)[0].max() < 255
    assert looked_ahead(frames, 40, np.uint32([0xFFFFFFFF]))[0].min() == 255
