"""A result works with NumPy, notebooks and pickle."""

import pickle

import numpy as np

import gpumvq
from tests.pictures import assert_same, decoded, photo


def test_a_result_has_shares_is_an_array_and_shows_in_a_notebook():
    result = gpumvq.quantize(np.uint8([[0, 255, 255, 255, 255]]))
    assert result.shares.tolist() == [0.2, 0.8]
    np.testing.assert_array_equal(np.asarray(result), result.to_array(), strict=True)
    np.testing.assert_array_equal(decoded(result._repr_png_()), result.to_array())


def test_a_pickle_is_about_the_size_of_its_indices():
    result = gpumvq.quantize(photo())
    data = pickle.dumps(result)
    assert len(data) < 1.15 * result.indices.nbytes
    assert_same(pickle.loads(data), result)
    assert pickle.loads(data).quality == result.quality
