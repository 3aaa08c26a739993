"""Tensors in and tensors out, with real PyTorch on the CPU."""

import numpy as np
import pytest

import gpumvq
from tests.pictures import assert_same, disc, photo

torch = pytest.importorskip("torch")


def planes_of(pixels):
    return torch.tensor(pixels).permute(2, 0, 1).contiguous()


@pytest.mark.parametrize("pixels", [photo(), disc()], ids=["opaque", "alpha"])
@pytest.mark.parametrize("dtype", [torch.uint8, torch.float16, torch.float32, torch.float64])
def test_a_tensor_comes_back_like_the_one_that_went_in(pixels, dtype):
    scale = 255 if dtype.is_floating_point else 1
    tensor = (planes_of(pixels) / scale).to(dtype)
    result = gpumvq.quantize(tensor, 16, channels_first=True)
    expected = gpumvq.quantize(pixels, 16)
    assert_same(result, expected)
    shown = result.to_array(like=tensor)
    assert (type(shown), shown.dtype, shown.shape) == (torch.Tensor, dtype, tensor.shape)
    assert torch.equal((shown.double() * scale).round().byte(), planes_of(expected.to_array()))


def test_every_entry_point_takes_channels_first():
    tensor = planes_of(photo())
    assert gpumvq.compress(tensor, channels_first=True) == gpumvq.compress(photo())
    quantizer = gpumvq.Quantizer(8, channels_first=True).fit([tensor])
    np.testing.assert_array_equal(quantizer.palette, gpumvq.Quantizer(8).fit([photo()]).palette)
    (frame,) = quantizer.frames(tensor[None])
    assert frame.to_array(like=tensor).shape == tensor.shape


def test_planes_without_the_option_get_a_hint():
    with pytest.raises(gpumvq.InputError, match="channels_first=True"):
        gpumvq.quantize(planes_of(photo()))
