import contextlib
import shutil
import signal
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from gpumvq import _native, cli, machine
from tests.cuda import simulator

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

# Under `nohup … &` this is ignored. Commands would inherit that, and never see the tests' Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

if simulator.HAS_CUPY and not simulator.has_gpu():
    simulator.install()


def pytest_report_header():
    if not simulator.HAS_CUPY:
        return "CUDA kernels are not run: CuPy is not installed"
    return f"CUDA kernels run on: {'a GPU' if simulator.has_gpu() else 'the CPU, simulated'}"


@pytest.fixture
def cupy():
    """CuPy as users have it, on a GPU or else on the simulator."""
    module = pytest.importorskip("cupy")
    with contextlib.nullcontext() if simulator.has_gpu() else simulator.plugged_in(pool=True):
        yield module


@pytest.fixture
def ledger():
    """What is asked of the simulated device."""
    pytest.importorskip("cupy")
    if simulator.has_gpu():
        pytest.skip("it needs the simulator: set CUDA_VISIBLE_DEVICES=''")
    with simulator.plugged_in(pool=False) as ledger:
        yield ledger


@pytest.fixture
def emulator(ledger):
    """Kernels are run from their source, which a test may edit, and every access is watched."""
    with simulator.emulated() as emulator:
        yield emulator


@pytest.fixture(params=["numpy", "native", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in tmp_path. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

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
