"""The CUDA back end as a user meets it. These run on a GPU where there is one."""

import numpy as np
import pytest

import gpumvq
from gpumvq import backends
from gpumvq.backends.cuda import mapping, transfer
from tests.pictures import DITHERS, assert_same, disc, noise, photo


def on_cpu(pixels, colors=12, **options):
    return gpumvq.quantize(pixels, colors, backend="numpy", **options)


def test_it_passes_its_own_check(cupy):
    assert backends.why_not("cuda") is None


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.float16, np.float32, np.float64])
@pytest.mark.parametrize(
    "view", [np.s_[:], np.s_[1:], np.s_[::-1, 3::2, :3], np.s_[:, :, 1]], ids=str
)
def test_a_device_array_stays_on_its_device(cupy, kind, view):
    scale = 1 / 255 if np.dtype(kind).kind == "f" else np.iinfo(kind).max // 255
    pixels = (disc(21).astype(float) * scale).astype(kind)
    result = gpumvq.quantize(cupy.asarray(pixels)[view], 12)
    assert result.backend == "cuda"
    assert isinstance(result.indices, cupy.ndarray)
    assert_same(result, on_cpu(pixels[view]))
    np.testing.assert_array_equal(result.to_array(), on_cpu(pixels[view]).to_array())


def test_a_dlpack_tensor_does_too(cupy):
    class Tensor:
        array = cupy.asarray(photo(30, 20))

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

    result = gpumvq.quantize(Tensor(), 12)
    assert isinstance(result.indices, cupy.ndarray)
    assert_same(result, on_cpu(photo(30, 20)))


def test_frames_do_too(cupy):
    frames = [photo(30, 20), photo(30, 20)[::-1].copy()]
    results = gpumvq.Quantizer(12).frames(map(cupy.asarray, frames))
    for result, expected in zip(results, gpumvq.Quantizer(12).frames(frames), strict=True):
        assert isinstance(result.indices, cupy.ndarray)
        assert_same(result, expected)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (1.5, "0 to 1")])
def test_bad_floats_are_found_on_the_device(cupy, value, cause):
    pixels = photo(30, 20) / 255
    pixels[7, 9, 1] = value
    with pytest.raises(gpumvq.InputError, match=cause):
        gpumvq.quantize(cupy.asarray(pixels))


@pytest.mark.parametrize(
    "options", [*({"dither": d} for d in DITHERS), {"method": "tree", "dither": "none"}], ids=str
)
def test_tiles_give_the_same_bytes(cupy, monkeypatch, options):
    monkeypatch.setattr(transfer, "LEAST_TILE", 1000)
    monkeypatch.setattr(transfer, "_tile_pixels", lambda: 1000)
    assert_same(
        gpumvq.quantize(disc(53), 12, backend="cuda", **options), on_cpu(disc(53), **options)
    )


def test_a_hash_table_that_overflows_is_grown(cupy, monkeypatch):
    monkeypatch.setattr("gpumvq.backends.cuda.cells.FIRST_TABLE_BITS", 8)
    assert_same(gpumvq.quantize(noise(40, 40, 3), 12, backend="cuda"), on_cpu(noise(40, 40, 3)))


def test_the_table_of_all_colours_gives_the_same_bytes(cupy, monkeypatch):
    monkeypatch.setattr(mapping, "TABLE_PIXELS", 1)
    assert_same(gpumvq.quantize(disc(30), 6, backend="cuda"), on_cpu(disc(30), 6))
