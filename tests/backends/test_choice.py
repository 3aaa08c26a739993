import sys

import pytest

import gpumvq
from gpumvq import backends
from tests.pictures import assert_same, photo


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(backends, "GPU_PIXELS", 1000)


def test_auto_takes_the_gpu_only_for_large_images(cupy, small_is_large):
    assert gpumvq.quantize(photo(40, 30), 8).backend == "cuda"
    assert gpumvq.quantize(photo(20, 15), 8).backend == "native"


def test_auto_warns_once_if_cuda_fails_its_check(ledger, small_is_large):
    ledger.edit_source = lambda source: source.replace("u64(weights[cell])", "u64(1)")
    with pytest.warns(RuntimeWarning, match="failed its check.*marginals") as warnings:
        results = [gpumvq.quantize(photo(), 8) for _ in range(2)]
    assert len(warnings) == 1
    assert [result.backend for result in results] == ["native", "native"]


def test_auto_warns_once_if_the_gpu_runs_out_of_memory(ledger, small_is_large):
    expected = gpumvq.quantize(photo(40, 30), 8)
    ledger.capacity = ledger.used + 1000
    with pytest.warns(RuntimeWarning, match="out of memory") as warnings:
        results = [gpumvq.quantize(photo(40, 30), 8) for _ in range(2)]
    assert len(warnings) == 1
    assert results[1].backend == "native"
    assert_same(results[1], expected)
    with pytest.raises(gpumvq.BackendError, match="out of memory"):
        gpumvq.quantize(photo(), backend="cuda")


@pytest.mark.filterwarnings("ignore:the GPU ran out")
def test_no_frame_is_lost_when_the_gpu_runs_out_of_memory(ledger, small_is_large):
    frames = [photo(40, 30) // 2 + 20 * step for step in range(5)]
    results = gpumvq.Quantizer(16).frames(frames)
    first = next(results)
    ledger.capacity = 0
    rest = list(results)
    assert [result.backend for result in (first, *rest)] == ["cuda"] + ["native"] * 4
    for result, frame in zip(rest, frames[1:], strict=True):
        assert result.to_array().mean() == pytest.approx(frame.mean(), abs=2)


def test_a_named_back_end_says_what_to_install(monkeypatch, without_extension):
    monkeypatch.setitem(sys.modules, "cupy", None)
    for name, advice in (("cuda", r"pip install.*cuda13"), ("native", r"install g\+\+")):
        with pytest.raises(gpumvq.BackendError, match=advice):
            gpumvq.quantize(photo(), backend=name)
    assert gpumvq.quantize(photo()).backend == "numpy"


def test_cupy_without_a_device(ledger, monkeypatch, small_is_large):
    monkeypatch.setattr(sys.modules["cupy"].cuda, "is_available", lambda: False)
    assert gpumvq.quantize(photo()).backend == "native"
    with pytest.raises(gpumvq.BackendError, match="driver"):
        gpumvq.quantize(photo(), backend="cuda")
