import subprocess
import sys

import pytest

from tests.pictures import encoded, photo

DEFER = "from gpumvq.cli.deferred_imports import defer_imports\n"


def printed(script, folder):
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True).split()


@pytest.mark.parametrize(
    ("use", "said"),
    [("import texts", []), ("from texts import TITLE; print(TITLE)", ["loaded", "Manual"])],
)
def test_a_module_runs_only_when_something_is_taken_from_it(tmp_path, use, said):
    (tmp_path / "texts.py").write_text("print('loaded')\nTITLE = 'Manual'")
    assert printed(f"{DEFER}defer_imports(('texts',))\n{use}", tmp_path) == said


def test_a_program_that_calls_main_keeps_numpys_help(tmp_path):
    (tmp_path / "a.png").write_bytes(encoded(photo()))
    script = (
        "from gpumvq.cli import main; main(['quantize', 'a.png', '-q'])\n"
        "import numpy; print(numpy.ndarray.__doc__)"
    )
    assert "multidimensional," in printed(script, tmp_path)
