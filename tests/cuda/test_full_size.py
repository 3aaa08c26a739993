"""Full-size images through real CuPy and NVRTC's own code: the CPU's bytes, and counted work."""

import sys

import numpy as np
import pytest
from PIL import Image

import gpumvq
from tests.pictures import DANDELIONS, assert_same, noise


def photo_of(width, height):
    """With a camera's grain, which enlarging would lose."""
    enlarged = np.asarray(Image.open(DANDELIONS).resize((width, height)))
    return enlarged - enlarged // 32 + noise(height, width, 1) // 64


@pytest.fixture
def on_device(ledger):
    """Uploads an image, with the self-check done and the ledger cleared."""

    def upload(pixels):
        held = sys.modules["cupy"].asarray(pixels)
        gpumvq.quantize(held[:9, :9], 8)
        ledger.clear()
        return held

    return upload


def serial_instructions(ledger):
    return sum(ledger.serial_instructions.values())


def test_a_photo_of_10_megapixels_becomes_a_file_on_the_device(ledger, on_device):
    pixels = photo_of(3872, 2592)
    file = gpumvq.compress(on_device(pixels))
    assert file == gpumvq.compress(pixels, backend="native")
    assert sum(ledger.downloads) <= 1.25 * len(file)
    assert serial_instructions(ledger) <= 8_000_000


def test_a_photo_of_24_megapixels_is_diffused_in_few_steps(ledger, on_device):
    pixels = photo_of(6000, 4000)
    result = gpumvq.quantize(on_device(pixels))
    assert serial_instructions(ledger) <= 8_000_000
    assert sum(ledger.downloads) < 500_000
    assert_same(result, gpumvq.quantize(pixels, backend="native"))


def test_a_small_photo_has_a_short_serial_path(ledger, on_device):
    gpumvq.quantize(on_device(photo_of(512, 512)))
    assert 0 < serial_instructions(ledger) <= 1_500_000


def test_a_steady_1080p_frame(ledger, on_device):
    scene = photo_of(1936, 1080)
    frames = [scene[:, shift : shift + 1920].copy() for shift in (0, 4, 8)]
    results = gpumvq.Quantizer().frames([on_device(frame) for frame in frames])
    for expected in gpumvq.Quantizer(backend="native").frames(frames):
        ledger.clear()
        assert_same(next(results), expected)
    assert 0 < serial_instructions(ledger) <= 2_000_000


@pytest.mark.parametrize(("channels", "colors"), [(3, 256), (4, 256), (3, 16)])
def test_a_host_image_takes_the_same_path(ledger, channels, colors):
    pixels = np.dstack([photo_of(640, 400), np.tile(np.arange(640) // 3 + 40, (400, 1))])
    pixels = pixels[:, :, :channels].astype(np.uint8)
    file = gpumvq.compress(pixels, colors, backend="cuda", effort=2)
    assert {"search_sheets", "write_bits"} <= set(ledger.launches)
    assert file == gpumvq.compress(pixels, colors, backend="native", effort=2)
