import ast
import inspect
import re
import subprocess
import sys

import pytest

import gpumvq
from tests.pictures import ROOT

LAYERS = [
    "cli service __main__",
    "batch dask video",
    "arguments quantizer compressor second_run result matlab scoring prepared targets "
    "opening scaling batch_quantizer batch_result",
    "io",
    "frames search",
    "palette",
    "backends",
    "color geometry lockstep options machine progress cancellation scanlines errors _native "
    "decoding_options",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_only_down():
    package = ROOT / "gpumvq"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for name in imported_by(path):
            if name.startswith("gpumvq."):
                assert DEPTH[name.split(".")[1]] >= DEPTH[own], f"{path} imports {name}"


def test_quantizing_an_array_loads_nothing_optional():
    script = (
        "import sys, numpy, gpumvq; gpumvq.quantize(numpy.zeros((4, 4, 3)));"
        "print(*{'cupy', 'av', 'dask', 'fastapi', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_palette_design_names_no_back_end_and_file_code_only_checks_arrays():
    for path in (ROOT / "gpumvq/palette").glob("*.py"):
        assert not [n for n in imported_by(path) if re.search(r"backends\.(numpy|native|cuda)", n)]
    for path in (ROOT / "gpumvq/io").rglob("*.py"):
        assert not [n for n in imported_by(path) if re.search(r"backends\.(?!arrays)", n)]


@pytest.mark.parametrize("call", [gpumvq.quantize, gpumvq.Quantizer])
def test_public_calls_show_their_options(call):
    parameters = inspect.signature(call).parameters
    assert (parameters["colors"].default, parameters["dither"].default) == (256, "diffusion")
    assert parameters["dither"].kind is inspect.Parameter.KEYWORD_ONLY
