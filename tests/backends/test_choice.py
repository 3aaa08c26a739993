import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpumvq
from gpumvq import backends
from tests.pictures import assert_same, encoded, photo


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(backends, "GPU_PIXELS", 1000)
    monkeypatch.setattr(backends, "WARMING_PIXELS", 0)


def test_auto_takes_the_gpu_only_for_large_images(cupy, small_is_large):
    assert gpumvq.quantize(photo(40, 30), 8).backend == "cuda"
    assert gpumvq.quantize(photo(20, 15), 8).backend == "native"


def test_auto_warns_once_if_cuda_fails_its_check(emulator, small_is_large):
    emulator.edit_source = lambda source: source.replace("u64(weights[cell])", "u64(1)")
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

    def count():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    monkeypatch.setattr(sys.modules["cupy"].cuda.runtime, "getDeviceCount", count)
    with pytest.raises(gpumvq.BackendError, match="CUDA says: CUDA driver version is insuff"):
        gpumvq.quantize(photo(), backend="cuda")


def test_auto_starts_the_gpu_only_for_work_that_repays_it(ledger, monkeypatch):
    monkeypatch.setattr(backends, "GPU_PIXELS", 1000)
    monkeypatch.setattr(backends, "WARMING_PIXELS", 3000)
    assert [gpumvq.quantize(photo(40, 30), 8).backend for _ in range(2)] == ["native"] * 2
    assert not ledger.launches
    assert gpumvq.quantize(photo(40, 30), 8).backend == "cuda"


def test_a_gpu_that_is_warm_is_used(ledger, monkeypatch):
    monkeypatch.setattr(backends, "GPU_PIXELS", 1000)
    gpumvq.quantize(sys.modules["cupy"].asarray(photo(9, 9)), 8)
    assert gpumvq.quantize(photo(40, 30), 8).backend == "cuda"


@pytest.mark.parametrize(("files", "backend"), [(2, "native"), (20, "native"), (34, "cuda")])
def test_a_large_batch_takes_the_gpu_from_the_start_in_one_process(
    ledger, monkeypatch, run, tmp_path, files, backend
):
    monkeypatch.setattr(backends, "GPU_PIXELS", 100)
    monkeypatch.setattr(backends, "WARMING_PIXELS", 3000)
    for number in range(files):
        (tmp_path / f"{number}.png").write_bytes(encoded(photo(10, 10)))
    # The simulator keeps its accounts for one thread at a time.
    monkeypatch.setattr("concurrent.futures.ProcessPoolExecutor", None)
    monkeypatch.setattr(
        "gpumvq.batch.local.futures.ThreadPoolExecutor", lambda _, real=ThreadPoolExecutor: real(1)
    )
    output = run("quantize", ".", "--json", "--threads", 2, "--colors", 4, "--nofs")[1]
    assert [json.loads(line)["backend"] for line in output.splitlines()] == [backend] * files


def test_little_free_memory_means_the_cpu_and_not_tiny_tiles(ledger, small_is_large):
    gpumvq.quantize(photo(40, 30), 8)
    ledger.capacity = ledger.used + 150_000_000
    ledger.clear()
    with pytest.warns(RuntimeWarning, match="out of memory"):
        assert gpumvq.quantize(photo(1800, 1200), 8).backend == "native"
    assert not ledger.launches


def test_a_batch_goes_on_without_pinned_memory(ledger, small_is_large):
    ledger.has_pinned_memory = False
    results = gpumvq.quantize_batch([photo(40, 30)] * 3, 8)
    assert [result.backend for result in results] == ["cuda"] * 3
