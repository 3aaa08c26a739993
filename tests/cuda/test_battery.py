"""Each kernel gives NumPy's answers. `mutate` measures how much these inputs would notice."""

import pytest

from gpumvq.backends.cuda import runtime
from tests.cuda import battery


@pytest.mark.parametrize("name", battery.CHECKS)
def test_against_numpy(cupy, name):
    battery.check(name, battery.right_answers(name))


def test_every_source_has_its_check():
    assert {kernel.source.stem for kernel in runtime.kernels().values()} == set(battery.CHECKS)


def test_a_transposed_bit_index_is_noticed(ledger):
    right, wrong = "<< (y * MOTION_BLOCK + x)", "<< (x * MOTION_BLOCK + y)"
    ledger.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(AssertionError, match="not equal"):
        battery.check("frames", battery.right_answers("frames"))
