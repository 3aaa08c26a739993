"""Files are still read if Pillow changes the attributes that it does not document."""

import numpy as np
import pytest

import gpumvq
from gpumvq.io.reading import pillow_internals
from tests.pictures import encoded, photo


@pytest.mark.parametrize("format", ["JPEG", "TIFF", "WEBP"])
def test_the_public_interface_gives_the_same_pixels(monkeypatch, format):
    file = encoded(photo(), format)
    expected = gpumvq.quantize(file).to_array()
    monkeypatch.setattr(pillow_internals, "_has", lambda *_: False)
    np.testing.assert_array_equal(gpumvq.quantize(file).to_array(), expected)
