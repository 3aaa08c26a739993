"""A batch gives each image the result that it would get alone."""

import contextlib
import os
import threading

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.backends import host
from tests.pictures import assert_same, disc, noise, photo


def mixed_images():
    """Returns images that take different ways: photos, a drawing, noise, grey and alpha."""
    drawing = noise(4, 4, 3).repeat(8, axis=0).repeat(8, axis=1)
    photos = [np.roll(photo(32, 32), shift, axis=2) for shift in range(3)]
    return [*photos, drawing, noise(32, 32, 3), photo(32, 32)[:, :, 0], disc(32), photos[0] // 9]


@pytest.mark.parametrize(
    "options",
    [
        {"colors": 12},
        {"colors": 300, "dither": "ordered"},
        {"colors": 9, "method": "tree", "dither": "none"},
        {"colors": 20, "quality": 40},
        {"palette": "black,white,red"},
        {"colors": 5, "width": 20, "rotate": 90},
    ],
    ids=str,
)
def test_each_result_is_that_of_quantize(backend, options):
    images = mixed_images()
    results = gpumvq.quantize_batch(images, backend=backend, **options)
    assert len(results) == len(images)
    for number, image in enumerate(images):
        alone = gpumvq.quantize(image, **options)
        assert_same(results[number], alone)
        assert results[number].quality == alone.quality
        assert (results.indices[number] == alone.indices).all()
        assert (results.to_array()[number, :, :, :3] == alone.to_array()[:, :, :3]).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 3, 1, 2)])
def test_an_array_of_four_axes_comes_back_in_its_layout(axes, dtype):
    images = np.stack(mixed_images()[:5])
    batch = (images / (255 if dtype is np.float32 else 1)).astype(dtype).transpose(axes)
    shown = gpumvq.quantize_batch(batch, 8).to_array(like=batch)
    assert (shown.shape, shown.dtype) == (batch.shape, batch.dtype)
    wanted = np.stack([gpumvq.quantize(image, 8).to_array() for image in images]).transpose(axes)
    assert (np.rint(shown * (255 if dtype is np.float32 else 1)) == wanted).all()


def test_a_shared_palette_is_the_one_that_fit_makes():
    images = mixed_images()[:5]
    fitted = gpumvq.Quantizer(10).fit(images)
    results = gpumvq.quantize_batch(map(Image.fromarray, images), 10, shared_palette=True)
    for result, image in zip(results, images, strict=True):
        assert_same(result, fitted.quantize(image))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_large_batch_goes_in_parts(monkeypatch, threads):
    whole = gpumvq.quantize_batch(mixed_images(), 8)
    monkeypatch.setattr(host, "_GROUP_IMAGES", 3)
    assert (
        gpumvq.quantize_batch(mixed_images(), 8, threads=threads).indices == whole.indices
    ).all()


def test_one_bad_image_fails_the_batch_and_leaves_no_thread():
    images, before = np.stack(mixed_images()[:5]) / 255, threading.active_count()
    images[3, 0, 0] = np.nan
    with pytest.raises(gpumvq.InputError, match="NaN"):
        gpumvq.quantize_batch(images)
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("images", "cause"),
    [([], "empty"), ([photo(8, 8), photo(9, 8)], "image 1 has the size 9×8"), (photo(), "a list")],
    ids=["empty", "sizes", "one"],
)
def test_what_is_no_batch_is_refused(images, cause):
    with pytest.raises(gpumvq.InputError, match=cause):
        gpumvq.quantize_batch(images)


def test_quantize_names_it_for_four_axes():
    with pytest.raises(gpumvq.InputError, match="quantize_batch"):
        gpumvq.quantize(np.zeros((2, 8, 8, 3), np.uint8))


def test_the_overshoot_of_a_resize_is_clipped(backend):
    values = photo() / 255 * 1.3 - 0.15
    assert_same(gpumvq.quantize(values, backend=backend), gpumvq.quantize(values.clip(0, 1)))
    with pytest.raises(gpumvq.InputError, match="range 0 to 1"):
        gpumvq.quantize(photo() / 127.5 - 1, backend=backend)


def test_a_tensor_in_bfloat16_that_requires_a_gradient():
    torch = pytest.importorskip("torch")
    images = torch.from_numpy(np.stack(mixed_images()[:3])).permute(0, 3, 1, 2) / 255
    images = images.to(torch.bfloat16).requires_grad_()
    results = gpumvq.quantize_batch(images, 8)
    shown = results.to_array(like=images)
    assert (shown.shape, shown.dtype) == (images.shape, torch.bfloat16)
    assert torch.equal(results[1].to_array(like=images[1]), shown[1])
    assert_same(results[1], gpumvq.quantize(images[1].detach().float(), 8, channels_first=True))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="threads cannot be pinned")
@pytest.mark.parametrize("fails", [False, True])
def test_the_callers_thread_gets_all_its_cores_back(fails):
    allowed = os.sched_getaffinity(0)
    images = np.stack([photo(16, 16)] * 2 * len(allowed)) / 255
    images[:, 0, 0] = np.nan if fails else 0
    with pytest.raises(gpumvq.InputError) if fails else contextlib.nullcontext():
        gpumvq.quantize_batch(images, 8, threads=len(allowed))
    assert os.sched_getaffinity(0) == allowed
