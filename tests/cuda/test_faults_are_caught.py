"""The checks that stand in for a device do fail when a kernel or a launch is wrong."""

import numpy as np
import pytest

import gpumvq
from gpumvq.backends.cuda import runtime
from tests.cuda.emulator import KernelFault
from tests.pictures import photo


@pytest.mark.parametrize(
    ("right", "wrong", "report"),
    [
        ("atomicAdd(&sum[4], u64(weights[at]));", "sum[4] += u64(weights[at]);", "race"),
        ("cell < size; cell +=", "cell < size + 1; cell +=", "bounds"),
        ("__syncthreads();", "", "race"),
        ("(time & 1) * MOST_THREADS", "0", "race"),
    ],
    ids=["dropped atomic", "missing bounds check", "dropped barrier", "shared memory reused"],
)
def test_a_wrong_kernel(ledger, right, wrong, report):
    ledger.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(KernelFault, match=report):
        gpumvq.quantize(photo(40, 30), 8, backend="cuda")


def test_a_wrong_argument_type(ledger, monkeypatch):
    monkeypatch.setitem(runtime._SCALARS, "int", int)
    with pytest.raises(TypeError, match="takes int"):
        gpumvq.quantize(photo(40, 30), 8, backend="cuda")


def test_a_host_array_given_to_a_kernel(ledger):
    with pytest.raises(TypeError, match="device array"):
        runtime.launch("expire", 4, np.zeros(4, np.uint8), 0, None, 4, None)
