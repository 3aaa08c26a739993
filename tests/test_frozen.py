import pickle
from dataclasses import KW_ONLY, FrozenInstanceError, field, replace

import pytest

from gpumvq.frozen import frozen, frozen_arguments


@frozen
class Point:
    x: int
    y: int = 2


@frozen_arguments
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


@pytest.mark.parametrize(
    "wrong",
    [
        Point,
        lambda: Point(1, 2, 3),
        lambda: Point(1, x=1),
        lambda: Point(1, z=1),
        lambda: Dot(1, 2, "red"),
    ],
)
def test_wrong_arguments_are_refused(wrong):
    with pytest.raises(TypeError):
        wrong()


def test_each_instance_has_its_own_default():
    @frozen
    class Line:
        points: list = field(default_factory=list)

    Line().points.append(Point(1))
    assert Line().points == []
