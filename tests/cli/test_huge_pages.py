import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("gpumvq._native")


def test_objects_from_before_within_and_beyond_the_huge_pages_are_kept_and_freed():
    script = (
        "from gpumvq import _native\n"
        "def numbers(): return [float(number) for number in range(1_500_000)]\n"
        "before = numbers()\n"
        "for _ in range(3):\n"
        "    _native.use_huge_pages()\n"
        "    after = numbers()\n"
        "    assert after == before\n"
        "    before = after\n"
        "print(sum(before))"
    )
    total = subprocess.check_output([sys.executable, "-c", script])
    assert float(total) == sum(range(1_500_000))


@pytest.mark.skipif(not Path("/sys/kernel/mm/transparent_hugepage").exists(), reason="none here")
@pytest.mark.parametrize("uses_them", [False, True])
def test_a_large_bytearray_asks_for_huge_pages_only_once_they_are_in_use(uses_them):
    script = (
        "import ctypes\n"
        "from gpumvq import _native\n"
        f"if {uses_them}: _native.use_huge_pages()\n"
        "rows = bytearray(100 << 20)\n"
        "print(ctypes.addressof(ctypes.c_char.from_buffer(rows, 50 << 20)))\n"
        "print(open('/proc/self/smaps').read())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    address, maps = printed.split("\n", 1)
    areas = re.findall(r"^(\w+)-(\w+) .*?^VmFlags:(.*?)$", maps, re.MULTILINE | re.DOTALL)
    (flags,) = [own for start, end, own in areas if int(start, 16) <= int(address) < int(end, 16)]
    assert ("hg" in flags.split()) == uses_them
