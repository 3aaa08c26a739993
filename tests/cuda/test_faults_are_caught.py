"""The checks that stand in for a device do fail when a kernel or a launch is wrong."""

import numpy as np
import pytest

import gpumvq
from gpumvq.backends.cuda import launching
from tests.cuda import battery
from tests.cuda.simulator.machine import KernelFault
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
def test_a_wrong_kernel(emulator, right, wrong, report):
    emulator.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(KernelFault, match=report):
        gpumvq.quantize(photo(40, 30), 8, backend="cuda")


@pytest.mark.parametrize(
    ("check", "right", "wrong"),
    [
        ("frames", "<< (y * MOTION_BLOCK + x)", "<< (x * MOTION_BLOCK + y)"),
        ("histogram", "atomicCAS(", "read_then_or("),
        ("convert", "pixel / width * row_stride", "int(pixel / width * row_stride)"),
        ("cells", "= fields[at * CELL_FIELDS + f];", "= u32(fields[at * CELL_FIELDS + f]);"),
        ("histogram", "+ f], cell[f]);", "+ f], u64(u32(cell[f])));"),
    ],
    ids=["transposed bit", "swap in two steps", "short offset", "short sum", "short addend"],
)
def test_a_wrong_result(emulator, check, right, wrong):
    emulator.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(AssertionError, match="not equal"):
        battery.check(check, battery.right_answers(check))


def test_a_wrong_argument_type(emulator, monkeypatch):
    monkeypatch.setitem(launching._SCALARS, "int", int)
    with pytest.raises(TypeError, match="takes int"):
        gpumvq.quantize(photo(40, 30), 8, backend="cuda")


def test_a_host_array_given_to_a_kernel(emulator):
    with pytest.raises(TypeError, match="device array"):
        launching.launch("expire", 4, np.zeros(4, np.uint8), 0, None, 4, None)
