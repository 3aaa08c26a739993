import pickle
from dataclasses import KW_ONLY, FrozenInstanceError, replace

import pytest

from gpumvq.frozen import frozen


@frozen
class Point:
    x: int
    y: int = 2


@frozen
class Dot(Point):
    _: KW_ONLY
    ink: str = "black"


def test_a_field_cannot_be_changed_but_by_a_copy():
    dot = Dot(1)
    for name in ("x", "y", "ink"):
        with pytest.raises(FrozenInstanceError, match=name):
            setattr(dot, name, 5)
    assert repr(replace(dot, ink="red")) == "Dot(x=1, y=2, ink='red')"


def test_instances_are_equal_by_class_and_fields():
    assert len({Point(1), Point(1, 2), pickle.loads(pickle.dumps(Point(1)))}) == 1
    assert Point(1) != Point(1, 3)
    assert Point(1) != Dot(1)
    assert Point(1) != (1, 2)
