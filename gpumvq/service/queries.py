"""Defines the query strings. They state types for OpenAPI; the checks are the library's own."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, create_model

from gpumvq.options import ARRAYS_ONLY, MAPPING_ONLY, CompressOptions, Options
from gpumvq.options.video import VideoOptions

Kind = TypeVar("Kind", bound=Options)

_THE_SERVICES_OWN = "threads", "max_pixels"


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def options(self, kind: type[Kind], backend: str, max_pixels: int) -> Kind:
        """Returns the request's options. `backend` is used if the request leaves that open."""
        given = self.model_dump(include={option.name for option in fields(kind)})
        given["backend"] = backend if given["backend"] == "auto" else given["backend"]
        return kind(**given, max_pixels=max_pixels)


def _query(name: str, kind: type[Options], *left_out: str) -> Any:
    more: dict[str, Any] = {}
    for option in fields(kind):
        rule, help = option.metadata.values()
        if option.name not in (*_THE_SERVICES_OWN, *ARRAYS_ONLY, *left_out):
            stated = Field(option.default, description=help, json_schema_extra=dict(rule.schema))
            type_ = Literal[tuple(rule.schema["enum"])] if option.name == "format" else rule.type
            more[option.name] = type_ | None if option.default is None else type_, stated
    return create_model(name, __base__=Query, **more)


if TYPE_CHECKING:
    PaletteQuery = Any
    QuantizeQuery = Any
    VideoQuery = Any
else:
    PaletteQuery = _query("PaletteQuery", Options, *MAPPING_ONLY)
    QuantizeQuery = _query("QuantizeQuery", CompressOptions)
    VideoQuery = _query("VideoQuery", VideoOptions)


class Swatch(BaseModel):
    hex: str
    rgb: list[int] = Field(description="with alpha as a fourth, if any colour is not opaque")
    share: float


class PaletteReply(BaseModel):
    colors: list[Swatch]
