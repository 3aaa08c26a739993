import subprocess
import sys

import pytest

from tests.pictures import encoded, photo

DEFER = (
    "from gpumvq.cli.deferred_imports import defer_imports\ndefer_imports({'texts': ('shout',)})\n"
)
TEXTS = """
import time
print('ran')
TITLE = 'Manual'
def shout(word, *, name=''):
    return word.upper() + name + MARK
time.sleep(0.05)
MARK = '!'
"""


def printed(script, folder):
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True).split()


@pytest.mark.parametrize(
    ("use", "said"),
    [
        ("import texts; import texts", []),
        ("from texts import TITLE; print(TITLE)", ["ran", "Manual"]),
        ("from texts import *; print(shout('a'))", ["ran", "A!"]),
        ("from texts import shout", []),
        ("from texts import shout; print(shout('a'), shout('b', name='c'))", ["ran", "A!", "Bc!"]),
        ("import texts; texts.MARK = '?'; print(texts.shout('a'))", ["ran", "A?"]),
        ("import texts; print(hasattr(texts, 'none'))", ["ran", "False"]),
    ],
)
@pytest.mark.parametrize("file", ["texts.py", "texts/__init__.py"])
def test_a_module_runs_once_and_only_when_it_is_used(tmp_path, file, use, said):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(TEXTS)
    assert printed(DEFER + use, tmp_path) == said


def test_a_package_runs_before_its_modules(tmp_path):
    (tmp_path / "texts").mkdir()
    (tmp_path / "texts/__init__.py").write_text(TEXTS)
    (tmp_path / "texts/part.py").write_text("print('part')")
    assert printed(DEFER + "import texts.part", tmp_path) == ["ran", "part"]


def test_no_thread_sees_a_module_that_has_half_run(tmp_path):
    (tmp_path / "texts.py").write_text(TEXTS)
    use = (
        "import texts, time; from concurrent.futures import ThreadPoolExecutor\n"
        "def shout(number):\n"
        "    time.sleep(number / 100)\n"
        "    return texts.shout('a')\n"
        "print(*ThreadPoolExecutor(4).map(shout, range(4)))"
    )
    assert printed(DEFER + use, tmp_path) == ["ran", *["A!"] * 4]


def test_what_is_deferred_still_works(tmp_path):
    script = (
        "from gpumvq.cli.deferred_imports import defer_imports; defer_imports()\n"
        "import ctypes.util, pathlib, pickle, numpy as np\n"
        "print(np.linalg.inv(pickle.loads(pickle.dumps(np.eye(2) / 4)))[0, 0])\n"
        "print(np.roots([1, -2])[0], np.zeros(3).ctypes.shape[0])\n"
        "print(pathlib.Path('a b').resolve().as_uri()[-5:])"
    )
    assert printed(script, tmp_path) == ["4.0", "2.0", "3", "a%20b"]


def test_a_photo_is_converted_without_numpys_types_and_linear_algebra(tmp_path):
    (tmp_path / "a.png").write_bytes(encoded(photo()))
    script = (
        "import sys; from gpumvq import cli\n"
        "def program():\n"
        "    status = cli.main(['quantize', 'a.png', '-q'])\n"
        "    slow = {'numpy.typing', 'numpy.linalg._umath_linalg'}\n"
        "    print(status, *slow & set(sys.modules), flush=True)\n"
        "    return status\n"
        "cli.script(program)"
    )
    assert printed(script, tmp_path) == ["0"]


def test_a_program_that_calls_main_keeps_numpys_help(tmp_path):
    (tmp_path / "a.png").write_bytes(encoded(photo()))
    script = (
        "from gpumvq.cli import main; main(['quantize', 'a.png', '-q'])\n"
        "import numpy; print(numpy.ndarray.__doc__)"
    )
    assert "multidimensional," in printed(script, tmp_path)
