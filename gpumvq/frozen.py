"""Frozen dataclasses that are quick to declare.

`dataclass(frozen=True)` compiles six methods for each class, which for the classes that one small
image needs takes longer than quantizing it. `frozen` compiles `__init__` and shares the rest.
"""

from dataclasses import FrozenInstanceError, dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:

    def dataclass_transform(**_: Any) -> Any:
        return lambda decorated: decorated


Class = TypeVar("Class")


@dataclass_transform(frozen_default=True)
def frozen(kind: type[Class]) -> type[Class]:
    kind.__doc__ = kind.__doc__ or kind.__name__  # or `dataclass` works one out, slowly
    for name, method in vars(_Shared).items():
        if callable(method):
            setattr(kind, name, method)
    return dataclass(repr=False, eq=False)(kind)


def _values(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


class _Shared:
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
