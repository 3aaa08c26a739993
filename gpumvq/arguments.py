"""Public calls take the fields of an options class as their arguments, and editors see them."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import IO, Any, Concatenate, ParamSpec, Protocol, TypeVar

from gpumvq.io.reading.source import ImageSource, Shaped
from gpumvq.options import Options

P = ParamSpec("P")
T = TypeVar("T")
Kind = TypeVar("Kind", bound=Options)
Output = str | os.PathLike[str] | IO[bytes]
Returned = TypeVar("Returned", covariant=True)


class ImageFunction(Protocol[P, Returned]):
    def __call__(self, image: ImageSource, *args: P.args, **kwargs: P.kwargs) -> Returned: ...


class ArrayFunction(Protocol[P, Returned]):
    def __call__(self, array: Shaped, *args: P.args, **kwargs: P.kwargs) -> Returned: ...


class BatchFunction(Protocol[P, Returned]):
    def __call__(
        self, images: "Shaped | Iterable[ImageSource]", *args: P.args, **kwargs: P.kwargs
    ) -> Returned: ...


class ClipFunction(Protocol[P]):
    def __call__(
        self,
        source: "ImageSource | Iterable[ImageSource]",
        output: Output,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> None: ...


def make_options(kind: Callable[..., Kind], *args: Any, **kwargs: Any) -> Kind:
    """Builds an options object, and reads its palette and inks if they name files."""
    for name in ("palette", "inks"):
        if kwargs.get(name) is not None:
            from gpumvq.io.palettes.reading import resolve_palette

            kwargs[name] = resolve_palette(kwargs[name])
    return kind(*args, **kwargs)


def image_function(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[ImageSource, Kind], T]], ImageFunction[P, T]]:
    return functools.partial(spread_options, kind)


def array_function(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[Shaped, Kind], T]], ArrayFunction[P, T]]:
    return functools.partial(spread_options, kind)


def batch_function(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[Any, Kind], T]], BatchFunction[P, T]]:
    return functools.partial(spread_options, kind)


def clip_function(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[Any, Any, Kind], None]], ClipFunction[P]]:
    return functools.partial(spread_options, kind)


def constructor(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[T, Kind], None]], Callable[Concatenate[T, P], None]]:
    return functools.partial(spread_options, kind)


def writer_constructor(
    kind: Callable[P, Kind],
) -> Callable[[Callable[[T, Output, Kind], None]], Callable[Concatenate[T, Output, P], None]]:
    return functools.partial(spread_options, kind)


def spread_options(kind: Any, function: Callable[..., Any]) -> Any:
    """Returns `function`, with the fields of `kind` in place of its last parameter."""
    own = inspect.signature(function)
    leading = list(own.parameters.values())[:-1]

    @functools.wraps(function)
    def spread(*args: Any, **kwargs: Any) -> Any:
        rest = leading[len(args) :]
        if missing := [parameter.name for parameter in rest if parameter.name not in kwargs]:
            raise TypeError(f"{function.__qualname__}() is missing its argument {missing[0]!r}")
        first = [*args[: len(leading)], *(kwargs.pop(parameter.name) for parameter in rest)]
        return function(*first, make_options(kind, *args[len(leading) :], **kwargs))

    parameters = [*leading, *inspect.signature(kind).parameters.values()]
    vars(spread)["__signature__"] = own.replace(parameters=parameters)
    lines = [f"{option.name}: {option.metadata['help']}" for option in fields(kind)]
    spread.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines])
    return spread
