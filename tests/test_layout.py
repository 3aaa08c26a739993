import ast
import subprocess
import sys

from tests.pictures import ROOT

LAYERS = [
    "cli service __main__",
    "batch dask video",
    "quantizer result stages steady scene shares matlab",
    "io",
    "tree palette survey flats cloud refine regroup marks quality",
    "backends _native",
    "color",
    "options errors",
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
