"""A batch shares its launches and waits, and a feed or a service outlives a fault of the GPU."""

import io
import sys
import warnings

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq import backends
from gpumvq.backends.cuda import runtime, selftest, transfer
from tests.pictures import assert_same, photo

ILLEGAL_ADDRESS = 700
REQUIRE_SOUND_GPU = backends._require_sound_gpu  # The simulator puts it out of action.


def moving(count, width=48, height=40):
    return [np.roll(photo(width, height), (3 * step, step), (1, 2)) for step in range(count)]


@pytest.fixture
def any_size_suits_the_gpu(monkeypatch):
    monkeypatch.setattr(backends, "GPU_PIXELS", 1)
    monkeypatch.setattr(backends, "WARMING_PIXELS", 1)


def break_gpu(monkeypatch):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    def fail(*_):
        raise CUDARuntimeError(ILLEGAL_ADDRESS)

    monkeypatch.setattr(runtime, "function", fail)


def test_a_batch_takes_about_the_launches_and_waits_of_one_image(ledger):
    images = np.stack(moving(12))
    held = sys.modules["cupy"].asarray(images)
    gpumvq.quantize(held[0], 16)
    ledger.clear()
    gpumvq.quantize(held[0], 16)
    launches, waits = len(ledger.launches), ledger.syncs
    ledger.clear()
    results = gpumvq.quantize_batch(held, 16)
    assert len(ledger.launches) <= 1.5 * launches
    assert ledger.syncs <= 1.5 * waits
    assert results.indices.shape == images.shape[:3]
    shown = results.to_array(like=held)
    assert (shown.get() == gpumvq.quantize_batch(images, 16).to_array()).all()


def test_a_batch_that_does_not_fit_goes_in_parts(ledger, monkeypatch):
    monkeypatch.setattr(transfer, "_BYTES_AN_IMAGE", 1)
    images = moving(8)
    gpumvq.quantize(images[0], 8, backend="cuda")
    ledger.capacity = ledger.used + 5_000_000
    results = gpumvq.quantize_batch(images, 8, backend="cuda")
    assert {result.backend for result in results} == {"cuda"}
    assert (results.indices == gpumvq.quantize_batch(images, 8).indices).all()


def test_each_result_comes_before_the_next_frame_is_asked_for(backend):
    events = []

    def camera():
        for frame in moving(3):
            events.append("frame")
            yield frame

    for _ in gpumvq.Quantizer(8, backend=backend).frames(camera()):
        events.append("result")
    assert events == ["frame", "result"] * 3


@pytest.mark.usefixtures("ledger")
@pytest.mark.parametrize("options", [{}, {"palette": "000,fff,f00"}], ids=str)
def test_a_long_feed_moves_to_the_gpu_with_the_same_bytes(monkeypatch, options):
    frames = [photo(48, 40).copy() for _ in range(6)]
    for step, frame in enumerate(frames):
        frame[:12, 5 * step : 5 * step + 12] = 0, 250, 40 * step
    wanted = list(gpumvq.Quantizer(16, backend="native", **options).frames(frames))
    monkeypatch.setattr(backends, "GPU_PIXELS", 1)
    monkeypatch.setattr(backends, "WARMING_PIXELS", 3 * 48 * 40)
    found = list(gpumvq.Quantizer(16, **options).frames(frames))
    assert [result.backend for result in found] == ["native"] * 2 + ["cuda"] * 4
    for result, right in zip(found, wanted, strict=True):
        assert_same(result, right)


@pytest.mark.usefixtures("ledger", "any_size_suits_the_gpu")
def test_a_fault_moves_host_input_to_the_cpu_for_good_with_one_warning(monkeypatch):
    held = sys.modules["cupy"].asarray(photo(30, 20))
    feed = gpumvq.Quantizer(8).frames(moving(3))
    assert next(feed).backend == "cuda"
    break_gpu(monkeypatch)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = [*feed, gpumvq.quantize(photo(), 8), *gpumvq.quantize_batch(moving(2), 8)]
    assert {result.backend for result in results} == {"native"}
    assert ["illegal memory access" in str(warning.message) for warning in said] == [True]
    for image, backend in ((held, "auto"), (photo(), "cuda")):
        with pytest.raises(gpumvq.BackendError, match="the GPU failed"):
            gpumvq.quantize(image, backend=backend)


@pytest.mark.usefixtures("ledger")
@pytest.mark.parametrize("call", [gpumvq.quantize, gpumvq.compress, gpumvq.quantize_batch])
def test_with_cuda_asked_for_a_fault_is_a_backend_error(monkeypatch, call):
    break_gpu(monkeypatch)
    with pytest.raises(gpumvq.BackendError, match="the GPU failed"):
        call(moving(3) if call is gpumvq.quantize_batch else photo(), backend="cuda")


@pytest.mark.usefixtures("ledger")
def test_cuda_that_is_asked_for_checks_itself(monkeypatch):
    monkeypatch.setattr(selftest, "why_wrong", lambda: "it failed its check")
    monkeypatch.setattr(backends, "_require_sound_gpu", REQUIRE_SOUND_GPU)
    with pytest.raises(gpumvq.BackendError, match="failed its check"):
        gpumvq.quantize(photo(), backend="cuda")


@pytest.mark.filterwarnings("ignore:the GPU failed")
@pytest.mark.usefixtures("any_size_suits_the_gpu")
@pytest.mark.parametrize(
    ("backend_name", "status", "health"), [("auto", 200, "degraded"), ("cuda", 503, "failed")]
)
def test_the_service_tells_of_a_fault(ledger, monkeypatch, backend_name, status, health):
    from fastapi.testclient import TestClient

    from gpumvq.service import create_app

    compiled, real = set(), runtime.function
    monkeypatch.setattr(runtime, "function", lambda name: compiled.add(name) or real(name))
    client = TestClient(create_app(backend=backend_name))
    assert compiled >= set(runtime.kernels())
    Image.fromarray(photo(30, 20)).save(png := io.BytesIO(), "PNG")
    ledger.clear()
    assert client.post("/v1/quantize", content=png.getvalue()).headers["X-Gpumvq-Backend"] == "cuda"
    assert 0 not in {stream for _, stream in ledger.log}
    assert client.get("/healthz").json()["status"] == "ok"
    break_gpu(monkeypatch)
    assert client.post("/v1/quantize", content=png.getvalue()).status_code == status
    answer = client.get("/healthz")
    assert (answer.status_code, answer.json()["status"]) == (status, health)
    assert "gpumvq_gpu_failed 1" in client.get("/metrics").text


@pytest.mark.usefixtures("ledger")
@pytest.mark.parametrize("options", [{}, {"palette": "000,fff,f00"}], ids=str)
def test_a_batch_s_results_can_be_read_on_another_stream(monkeypatch, options):
    # The simulator cannot see which buffers a shared launch uses.
    monkeypatch.setattr(runtime, "batch_kernels", frozenset)
    cupy = sys.modules["cupy"]
    images = np.stack(moving(3))
    with cupy.cuda.Stream(non_blocking=True):
        results = gpumvq.quantize_batch(cupy.asarray(images), **options)
    with cupy.cuda.Stream(non_blocking=True):
        found = [result.quality for result in results]
    assert found == [result.quality for result in gpumvq.quantize_batch(images, **options)]


@pytest.mark.usefixtures("ledger")
def test_a_device_batch_on_the_cpu_is_copied_on_the_caller_s_stream():
    cupy = sys.modules["cupy"]
    images = np.stack(moving(4))
    with cupy.cuda.Stream(non_blocking=True):
        results = gpumvq.quantize_batch(cupy.asarray(images), 8, backend="native", threads=2)
        found = results.indices.get()
    assert (found == gpumvq.quantize_batch(images, 8).indices).all()
