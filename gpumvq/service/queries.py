"""The query strings. They state types for OpenAPI; the checks are the library's own."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gpumvq.options import CHOICES, HELP, MAX_COLORS, TOLERANCE, Options
from gpumvq.video.job import VideoOptions


def _field(default: Any, description: str, **schema: Any) -> Any:
    return Field(default, description=description, json_schema_extra=schema)


def _option(name: str, **schema: Any) -> Any:
    choices = {"enum": list(CHOICES[name])} if name in CHOICES else {}
    return _field(getattr(Options, name), HELP[name], **choices, **schema)


class PaletteQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    colors: int = _option("colors", minimum=1, maximum=MAX_COLORS)
    method: str = _option("method")
    space: str = _option("space")
    bins: int | None = _option("bins", minimum=1, maximum=256)
    keep: str | None = _option("keep")
    quality: float | None = _option("quality", minimum=0, maximum=100)
    backend: str = _option("backend")

    def options(self, backend: str) -> Options:
        """`backend` is the service's, for a request that leaves the choice open."""
        given = self.model_dump(include={field.name for field in fields(Options)})
        given["backend"] = backend if self.backend == "auto" else self.backend
        return Options(**given)


class _MappingQuery(PaletteQuery):
    dither: str = _option("dither")
    dither_strength: float | None = _option("dither_strength", minimum=0, maximum=1)
    palette: str | None = _field(None, "map onto these hex colours, such as 000000,ffffff")


class QuantizeQuery(_MappingQuery):
    format: Literal["png", "gif", "tiff", "webp"] = "png"
    strip: bool = _field(False, "plain sRGB, with no profile or DPI")


class VideoQuery(_MappingQuery):
    fps: float | None = _field(None, "frames a second; the source's timing if not given")
    width: int | None = _field(None, "scale to this width, keeping the shape", minimum=1)
    start: float = _field(0, "seconds to skip", minimum=0)
    duration: float | None = _field(None, "seconds to take")
    loop: int | None = _field(None, "repeats: 0 for ever, -1 none", minimum=-1, maximum=65535)
    matte: str | None = _field(None, "blend soft transparent edges onto this hex colour")
    tolerance: int = _field(TOLERANCE, HELP["tolerance"], minimum=0, maximum=255)
    shared_palette: bool = _field(False, "one palette for all frames")

    def video(self, max_pixels: int) -> VideoOptions:
        given = self.model_dump(include={field.name for field in fields(VideoOptions)})
        return VideoOptions(**given, max_pixels=max_pixels)


class Swatch(BaseModel):
    hex: str
    rgb: list[int] = Field(description="with alpha as a fourth, if any colour is not opaque")
    share: float


class PaletteReply(BaseModel):
    colors: list[Swatch]
