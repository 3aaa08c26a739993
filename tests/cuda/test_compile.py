import re
import shutil
import subprocess

import pytest

from gpumvq.backends.cuda import runtime
from tests.cuda.nvrtc import compile_source

SOURCES = sorted(runtime.kernel_folder().glob("cuda/*.cu"))
every_source = pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)


def compiled(source, target):
    # CuPy adds -ftz=true to whatever it is given.
    added = "-ftz=true", f"-arch=sm_{target}", "--ptxas-options=-v"
    return compile_source(source.read_text(), (*runtime.compile_options(), *added))


@every_source
@pytest.mark.parametrize("target", [75, 90, 120])
def test_nvrtc_builds_it_without_spills(source, target):
    log, _ = compiled(source, target)
    spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
    kernels = re.findall(r"(?m)^GPUMVQ_(?:KERNEL|FOR_BATCH)", source.read_text())
    assert spills == [("0", "0")] * len(kernels)
    # A block of the most threads that are launched must fit the register file.
    assert max(map(int, re.findall(r"Used (\d+) registers", log))) * 512 <= 65536
    assert "warning" not in log


@pytest.mark.parametrize(
    "name",
    [
        "count_cells",
        "assign_leaves",
        "assign_nearest",
        "assign_ordered",
        "cluster_sums",
        "compare_frame",
        "diffuse",
    ],
)
def test_loads_are_wide(name):
    _, ptx = compiled(runtime.kernels()[name].source, 75)
    body = ptx.split(f".entry {name}(")[1].split(".entry")[0]
    assert re.search(r"ld\.global(\.nc)?\.v4\.[ub]32", body)


@every_source
@pytest.mark.skipif(not shutil.which("nvcc"), reason="the CUDA toolkit is not installed")
def test_nvcc_builds_it_alone(source, tmp_path):
    output = tmp_path / "out.ptx"
    subprocess.run(
        ["nvcc", "-I", runtime.kernel_folder(), "-ptx", source, "-o", output], check=True
    )
    assert ".entry" in output.read_text()
