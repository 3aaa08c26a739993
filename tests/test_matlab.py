import numpy as np
import pytest

import gpumvq
from gpumvq import rgb2ind
from tests.pictures import blurred, gap, photo


@pytest.mark.parametrize(("n", "kind"), [(1, np.uint8), (256, np.uint8), (257, np.uint16)])
def test_minimum_variance(n, kind):
    indices, colormap = rgb2ind(photo(), n, "nodither")
    assert (indices.dtype, indices.min(), indices.max()) == (kind, 0, n - 1)
    assert colormap.shape == (n, 3)
    np.testing.assert_allclose(colormap[indices].mean((0, 1)) * 255, photo().mean((0, 1)), atol=1)


@pytest.mark.parametrize("spec", [16, 0.2, np.eye(3)], ids=["n", "tol", "colormap"])
def test_takes_three_types_and_dithers_unless_told(spec):
    indices, colormap = rgb2ind(photo(), spec)
    for pixels in (photo() / 255, photo().astype(np.uint16) * 257):
        np.testing.assert_array_equal(rgb2ind(pixels, spec)[0], indices)
    plain, plain_map = rgb2ind(photo(), spec, "nodither")
    errors = [
        gap(blurred(shown), blurred(photo() / 255)).mean()
        for shown in (colormap[indices], plain_map[plain])
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(("tol", "steps"), [(0.1, 10), (0.3, 3), (1.0, 1), (0.001, 1000)])
def test_uniform_keeps_only_the_colours_used(tol, steps):
    indices, colormap = rgb2ind(photo(), tol, "nodither")
    assert gap(colormap[indices], photo() / 255).max() <= 0.5 / steps + 1e-9
    np.testing.assert_allclose(colormap * steps, np.rint(colormap * steps), atol=1e-9)
    assert len(np.unique(indices)) == len(colormap)


def test_a_colormap_comes_back_as_it_was():
    given = np.array([[0.9, 0.9, 0.9], [0.123, 0, 0], [0, 0.5, 0]])
    indices, colormap = rgb2ind(given[None, ::-1], given, "nodither")
    assert indices.tolist() == [[2, 1, 0]]
    np.testing.assert_array_equal(colormap, given)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((photo(), 0), "n must"),
        ((photo(), 1.5), "tol"),
        ((photo(), 8, "yes"), "nodither"),
        ((photo(), [[0, 0, 2.0]]), "0 to 1"),
        ((photo()[..., 0], 8), "H×W×3"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(gpumvq.Error, match=cause):
        rgb2ind(*arguments)
