"""A user's type checker understands the package."""

import subprocess
import sys

_PROGRAM = """
import numpy as np
import gpumvq
from typing_extensions import assert_type

result = gpumvq.quantize(image="a.png", colors=16, dither=False, keep=["white", (1, 2, 3)])
assert_type(result.quality, int)
assert_type(result.shares, np.typing.NDArray[np.float64])
assert_type(gpumvq.compress(np.zeros((4, 4, 3)), 8, max_size="9kB", format="gif"), bytes)
assert_type(gpumvq.Quantizer(8, space="srgb").quantize(b""), gpumvq.Result)
gpumvq.animate([np.zeros((4, 4, 3))], "a.gif", fps=10)
gpumvq.quantize("a.png", dither="floyd")  # type: ignore[arg-type]
gpumvq.quantize(3)  # type: ignore[arg-type]
gpumvq.Quantizer(colours=3)  # type: ignore[call-arg]
gpumvq.quantise  # type: ignore[attr-defined]
"""


def test_a_users_program_passes_mypy_against_the_installed_package(tmp_path):
    """Each ignore must be needed, so the mistakes are caught too."""
    (tmp_path / "program.py").write_text(_PROGRAM)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "program.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
