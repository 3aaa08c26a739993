import numpy as np
import pytest

from gpumvq.color import pack
from gpumvq.video.refining import squared_errors

pytest.importorskip("gpumvq._native")


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (37, 53)])
def test_an_error_is_a_weighted_mean_of_the_squares_of_the_colour_channels(shape, channels):
    shown, source = np.random.default_rng(1).integers(0, 256, (2, *shape, 4), np.uint8)
    shown[..., 3] = source[..., 3] = 255
    expected = (shown[..., :3] - source[..., :3].astype(float)) ** 2 @ [0.3, 0.5, 0.2]
    colors = pack(shown.reshape(-1, 4)).reshape(shape)
    errors = squared_errors(colors, source[..., :channels].copy())
    np.testing.assert_allclose(errors, expected, rtol=1e-5)
