import contextlib
import importlib.util
import shutil
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from gpumvq import _native, backends, cli, machine
from tests.cuda import standin

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=HealthCheck,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure of these takes minutes
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are loaded, which differ from run to run.
providers._get_local_constants = lambda: providers._local_constants

HAS_GPU = bool(importlib.util.find_spec("cupy")) and __import__("cupy").cuda.is_available()


def pytest_report_header():
    return f"CUDA kernels run on: {'a GPU' if HAS_GPU else 'the CPU, under emulation'}"


@contextlib.contextmanager
def _stood_in():
    with pytest.MonkeyPatch.context() as patch:
        for name, module in standin.MODULES.items():
            patch.setitem(sys.modules, name, module)
        for name, fresh in (("_warned", set()), ("_asked_pixels", 0), ("_mappers", {})):
            patch.setattr(backends, name, fresh)
        for name in ("capacity", "edit_source", "has_pinned_memory"):
            patch.setattr(standin.ledger, name, getattr(standin.ledger, name))
        backends._test_gpu.cache_clear()
        standin.ledger.clear()
        yield
    backends._test_gpu.cache_clear()


@pytest.fixture
def ledger():
    """The stand-in's accounts. It takes CuPy's place even where there is a GPU."""
    with _stood_in():
        yield standin.ledger


@pytest.fixture
def cupy():
    """CuPy where there is a GPU, and else its stand-in."""
    with contextlib.nullcontext() if HAS_GPU else _stood_in():
        yield sys.modules["cupy"]


@pytest.fixture(params=["numpy", "native", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in tmp_path. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)

    def run(*words):
        try:
            status = cli.main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def without_extension(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpumvq._native", None)
    machine.has_extension.cache_clear()
    yield
    machine.has_extension.cache_clear()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=chromium, args=[no_names])


@pytest.fixture(params=range(3), ids=["baseline", "avx2", "avx512"])
def instructions(request):
    best = _native.vector_level()
    if request.param > best:
        pytest.skip("this processor lacks them")
    _native.limit_vector_level(request.param)
    yield
    _native.limit_vector_level(best)
