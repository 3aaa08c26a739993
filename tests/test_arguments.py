"""The public calls take their arguments in the forms that people pass them."""

import pytest

import gpumvq
from tests.pictures import assert_same, encoded, noise, photo


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_an_image_may_be_a_files_bytes(kind):
    assert_same(gpumvq.quantize(kind(encoded(photo())), 8), gpumvq.quantize(photo(), 8))


def test_a_quantizer_says_what_is_not_default():
    assert repr(gpumvq.Quantizer(16, dither=False)) == "Quantizer(colors=16, dither='none')"
    assert "fitted" in repr(gpumvq.Quantizer().fit([photo()]))


@pytest.mark.parametrize(("switch", "name"), [(True, "diffusion"), (False, "none")])
def test_dither_takes_true_and_false(switch, name):
    assert_same(
        gpumvq.quantize(photo(), 8, dither=switch), gpumvq.quantize(photo(), 8, dither=name)
    )


def test_a_list_of_pixels_is_warned_of():
    with pytest.warns(UserWarning, match=r"pixels\[None\]") as caught:
        assert gpumvq.quantize(noise(50, 3)).indices.shape == (50, 3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "several", [noise(2, 5, 5, 3), [photo(), photo()], ["a.png"]], ids=["batch", "list", "paths"]
)
def test_several_images_get_the_call_to_use(several):
    with pytest.raises(gpumvq.InputError, match=r"gpumvq.quantize\(image\) for image in images"):
        gpumvq.quantize(several)
