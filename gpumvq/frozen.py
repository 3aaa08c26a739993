"""Frozen dataclasses that are quick to declare.

`dataclass(frozen=True)` compiles six methods for each class, which for the classes that one small
image needs takes longer than quantizing it. `frozen` compiles none, and shares them.
"""

from dataclasses import MISSING, Field, FrozenInstanceError, dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:

    def dataclass_transform(**_: Any) -> Any:
        return lambda decorated: decorated


Class = TypeVar("Class")


@dataclass_transform(frozen_default=True)
def frozen(kind: type[Class]) -> type[Class]:
    return _declared(kind, compiles_init=False)


@dataclass_transform(frozen_default=True)
def frozen_arguments(kind: type[Class]) -> type[Class]:
    """For a public call's arguments. Only this has a true signature and runs `__post_init__`."""
    return _declared(kind, compiles_init=True)


def _declared(kind: type[Class], compiles_init: bool) -> type[Class]:
    kind.__doc__ = kind.__doc__ or kind.__name__  # or `dataclass` works one out, slowly
    for name, method in vars(_Shared).items():
        if callable(method) and not (compiles_init and name == "__init__"):
            setattr(kind, name, method)
    return dataclass(init=compiles_init, repr=False, eq=False)(kind)


def _values(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _default(field: Field[object]) -> object:
    if field.default is not MISSING:
        return field.default
    if field.default_factory is MISSING:
        raise TypeError(f"the field {field.name!r} is missing")
    return field.default_factory()


class _Shared:
    def __init__(self: Any, *values: object, **named: object) -> None:
        declared = fields(self)
        if len(values) > len(declared):
            raise TypeError(f"{type(self).__name__} has only {len(declared)} fields")
        for field, value in zip(declared, values, strict=False):
            self.__dict__[field.name] = value
        for field in declared[len(values) :]:
            is_named = field.name in named
            self.__dict__[field.name] = named.pop(field.name) if is_named else _default(field)
        if named:
            raise TypeError(f"{type(self).__name__} does not take {', '.join(named)}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        self.__dict__[name] = value

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _values(other) == _values(self)

    def __hash__(self) -> int:
        return hash(tuple(_values(self).values()))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in _values(self).items())
        return f"{type(self).__name__}({shown})"
