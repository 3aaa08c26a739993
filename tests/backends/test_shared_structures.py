"""What Python packs and the kernels read is laid out alike on both sides."""

import re

import pytest

from gpumvq.backends import cells, points, segments, tables
from gpumvq.backends.cuda import cells as device_cells
from gpumvq.backends.cuda.search import SourceSettings
from gpumvq.backends.protocol import frames, importance, mapping, search
from tests.pictures import ROOT

KERNELS = "".join(path.read_text() for path in sorted(ROOT.glob("kernels/*/*")))


def kernel_constants():
    found = {}
    for members in re.findall(r"enum \{([^}]*)\}", KERNELS):
        value = -1
        for name, stated in re.findall(r"(\w+)(?: = (\d+))?", members):
            value = int(stated) if stated else value + 1
            found.setdefault(name, []).append(value)
    for name, value in re.findall(r"\b([A-Z_]+) = (\d+)[,;]", KERNELS):
        found.setdefault(name, []).append(int(value))
    return found


@pytest.mark.parametrize("kind", [tables.TargetHeader, segments.LayoutHeader, SourceSettings])
def test_a_header_has_the_same_fields_in_the_same_order(kind):
    fields = re.search(rf"struct {kind.__name__} \{{\s*int ([^;]*);", KERNELS)[1]
    assert tuple(re.findall(r"\w+", fields)) == kind._fields


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (search, "PATCH_SIDE DISTORTION FREE_PIXELS CLOSE_PIXELS GRADIENT_FIELDS"),
        (mapping, "MIX_STEP"),
        (frames, "FLATS"),
        (points, "ENTRY_WORDS OUTLIER_WORDS"),
        (cells, "COMMON_ONE_IN COMMON_PIXELS"),
        (importance, "BLOCK_SIDE EVEN_REACH ANCHORS_BEFORE ANCHORS_AFTER LOCKED_WEIGHT"),
        (device_cells, "_COMMON_WORDS"),
    ],
)
def test_a_constant_has_the_same_value(module, names):
    constants = kernel_constants()
    for name in names.split():
        assert set(constants[name.lstrip("_")]) == {getattr(module, name)}, name
