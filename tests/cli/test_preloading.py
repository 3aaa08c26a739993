import subprocess
import sys
import threading

import pytest

from gpumvq.cli.preloading import preload

pytest.importorskip("gpumvq._native")

_PRELOAD = """
import sys, threading
from gpumvq.cli.preloading import preload
preload(sys.argv[1])
for thread in threading.enumerate()[1:]:
    thread.join()
"""


def _after_preloading(package, code, folder):
    command = [sys.executable, "-c", _PRELOAD + code, package]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the process's map from /proc.")
def test_the_libraries_are_loaded_and_the_package_is_not_imported(tmp_path):
    pytest.importorskip("av")
    code = "print('libavcodec' in open('/proc/self/maps').read(), 'av' in sys.modules)"
    assert _after_preloading("av", code, tmp_path).stdout.split() == ["True", "False"]


def test_a_broken_library_is_left_for_its_import_to_report(tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "part.so").write_bytes(b"This is no library.")
    ended = _after_preloading("broken", "print('preloaded')\nimport broken.part", tmp_path)
    assert ended.stdout == "preloaded\n"
    assert "ImportError" in ended.stderr


def test_a_missing_package_starts_no_thread():
    before = set(threading.enumerate())
    preload("a_package_that_is_not_installed")
    assert set(threading.enumerate()) <= before
