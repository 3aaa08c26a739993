import subprocess
import sys

import pytest

pytest.importorskip("gpumvq._native")


def test_objects_from_before_within_and_beyond_the_huge_pages_are_kept_and_freed():
    script = (
        "from gpumvq import _native\n"
        "def numbers(): return [float(number) for number in range(1_500_000)]\n"
        "before = numbers()\n"
        "for _ in range(3):\n"
        "    _native.use_huge_arenas()\n"
        "    after = numbers()\n"
        "    assert after == before\n"
        "    before = after\n"
        "print(sum(before))"
    )
    total = subprocess.check_output([sys.executable, "-c", script])
    assert float(total) == sum(range(1_500_000))
