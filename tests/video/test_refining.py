import io

import numpy as np
import pytest

import gpumvq
from gpumvq.color import pack
from gpumvq.video.refining import squared_errors
from tests.pictures import photo
from tests.video.clips import play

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


def test_a_held_picture_may_have_nothing_to_paint_again():
    # It follows another picture, so that its palette is not the file's global one.
    held = np.full((48, 64, 3), (200, 30, 90), np.uint8)
    file = io.BytesIO()
    gpumvq.animate([photo(64, 48)] + [held] * 20, file, exact=False)
    assert (play(io.BytesIO(file.getvalue()))[0][-1, :, :, :3] == held).all()
