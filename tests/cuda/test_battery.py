"""Each kernel gives the CPU's answers. `mutate` measures how much these inputs would notice."""

import pytest

from gpumvq.backends.cuda import runtime
from tests.cuda import battery


@pytest.mark.parametrize("name", battery.CHECKS)
def test_as_nvrtc_compiles_it(cupy, name):
    battery.check(name, battery.right_answers(name))


@pytest.mark.parametrize("name", battery.CHECKS)
def test_with_every_access_watched(emulator, name):
    battery.check(name, battery.right_answers(name))


def test_every_source_has_its_check():
    assert {kernel.source.stem for kernel in runtime.kernels().values()} == set(battery.CHECKS)
