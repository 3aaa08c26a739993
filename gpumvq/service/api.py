"""Defines the routes under /v1."""

import asyncio
import hmac
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, cast
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.exceptions import HTTPException

from gpumvq.batch.shares import palette_with_shares
from gpumvq.batch.work import OutputSettings, convert
from gpumvq.geometry import Geometry, Size
from gpumvq.io.palettes.reading import read_palette
from gpumvq.io.palettes.writing import hex_code
from gpumvq.io.reading.decoders import header_size
from gpumvq.options import CompressOptions, Options
from gpumvq.options.colors import color_list
from gpumvq.options.limits import Limits
from gpumvq.options.rules import MOST
from gpumvq.options.video import VideoOptions
from gpumvq.palette import Palette
from gpumvq.service import clips
from gpumvq.service.admission import Admission, weight_of
from gpumvq.service.queries import PaletteQuery, PaletteReply, QuantizeQuery, VideoQuery
from gpumvq.service.refusals import DOCUMENTED
from gpumvq.service.uploads import Upload, checking, received

_MOST_SWATCH_PIXELS = 1 << 22
MAX_FRAME_PIXELS = 9_000_000  # 4K

_BINARY = {"schema": {"type": "string", "format": "binary"}}
_FORM = {
    "schema": {"type": "object", "properties": {"file": _BINARY["schema"]}, "required": ["file"]}
}
_BODY = {
    "requestBody": {
        "required": True,
        "description": "The file itself under any content type, or as a multipart file",
        "content": {"application/octet-stream": _BINARY, "multipart/form-data": _FORM},
    }
}


def guards(token: str | None) -> list[Any]:
    """Returns the dependencies of a route that needs the bearer token, if there is one."""
    bearer = HTTPBearer(auto_error=False)

    async def check(given: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]) -> None:
        if not (
            given and token and hmac.compare_digest(given.credentials.encode(), token.encode())
        ):
            raise HTTPException(401, "a bearer token is needed", {"WWW-Authenticate": "Bearer"})

    return [Depends(check)] if token else []


def routes(limits: Limits, admission: Admission) -> APIRouter:
    router = APIRouter(prefix="/v1", dependencies=guards(limits.token), responses=DOCUMENTED)

    def image_pixels(options: Options, upload: Upload) -> int:
        size = header_size(upload.file, limits.max_pixels)
        if not (options.width or options.height or options.canvas):
            return weight_of(*size)
        # EXIF may turn the picture, so the output is weighed both ways. A crop sets its own shape.
        shapes = [cast(Size, options.crop)[:2]] if options.crop else [size, size[::-1]]
        unlimited = replace(options, crop=None, max_pixels=MOST)
        outputs = [weight_of(*Geometry.of(shape, unlimited).size) for shape in shapes]
        return max(weight_of(*size), min(max(outputs), limits.max_pixels))

    async def answer(
        request: Request,
        options: Options,
        weigh: Callable[[Upload], int],
        work: Callable[[Upload, Any], Response],
    ) -> Response:
        def timed() -> Response:
            started = time.perf_counter()
            upload.file.seek(0)
            checked = replace(upload, file=checking(upload.file))
            response = work(checked, replace(options, threads=admission.threads()))
            waited, worked = 1000 * (started - queued), 1000 * (time.perf_counter() - started)
            response.headers["Server-Timing"] = f"queue;dur={waited:.1f}, work;dur={worked:.1f}"
            response.headers["X-Gpumvq-Time-Ms"] = f"{worked:.1f}"
            return response

        with admission.place():
            async with received(request, limits) as upload:
                pixels = await asyncio.to_thread(weigh, upload)
                queued = time.perf_counter()
                return await admission.run(request, pixels, timed)

    @router.post("/quantize", **_file_route("png", "gif", "tiff", "webp", "bmp", "raw"))
    async def quantize(request: Request, query: Annotated[QuantizeQuery, Query()]) -> Response:
        """Reduces an image to a palette."""

        def work(upload: Upload, options: CompressOptions) -> Response:
            data, facts = convert(
                upload.file, upload.size, OutputSettings(options, Palette.given(options))
            )
            return _file_response(data, options.format, upload, facts)

        options = query.options(CompressOptions, limits.backend, limits.max_pixels)
        return await answer(request, options, partial(image_pixels, options), work)

    @router.post("/palette", response_model=PaletteReply, openapi_extra=_BODY)
    async def palette(request: Request, query: Annotated[PaletteQuery, Query()]) -> Response:
        """Lists an image's colours with their shares, commonest first."""

        def work(upload: Upload, options: Options) -> Response:
            colors = palette_with_shares([upload.file], options)
            return JSONResponse({"colors": colors})

        options = query.options(Options, limits.backend, limits.max_pixels)
        return await answer(request, options, partial(image_pixels, options), work)

    @router.post("/page/palette-file", include_in_schema=False)
    async def palette_file(request: Request) -> Response:
        """Reads a palette file for the page."""

        def work(upload: Upload, options: Options) -> Response:
            colors = color_list("palette", read_palette(upload.file, _MOST_SWATCH_PIXELS))
            return JSONResponse([hex_code(color) for color in colors])

        return await answer(request, Options(), lambda _: _MOST_SWATCH_PIXELS, work)

    @router.post("/video", **_file_route("gif", "apng", "webp"))
    async def video(request: Request, query: Annotated[VideoQuery, Query()]) -> Response:
        """Turns a clip into an animation."""
        options = query.options(
            VideoOptions, limits.backend, min(limits.max_pixels, MAX_FRAME_PIXELS)
        )
        options = replace(options, format=options.format or "gif")

        def weigh(upload: Upload) -> int:
            return clips.weigh(upload.file, options, limits.max_video_seconds)

        def work(upload: Upload, options: VideoOptions) -> Response:
            data, facts = clips.convert(upload.file, options, limits.max_video_seconds)
            return _file_response(data, str(options.format), upload, facts)

        return await answer(request, options, weigh, work)

    return router


def _media_type(format: str) -> str:
    return "application/octet-stream" if format == "raw" else f"image/{format}"


def _file_route(*formats: str) -> dict[str, Any]:
    content = {_media_type(format): _BINARY for format in formats}
    return {
        "response_class": Response,
        "responses": {200: {"content": content}},
        "openapi_extra": _BODY,
    }


def _file_response(
    data: bytes | None, format: str, upload: Upload, facts: dict[str, Any]
) -> Response:
    headers = {
        f"X-Gpumvq-{k.title()}": str(facts[k])
        for k in ("backend", "colors", "quality", "lossy", "score", "width", "height")
        if k in facts
    }
    stem = re.split(r"[/\\]", upload.name)[-1].rsplit(".", 1)[0][:100] or "quantized"
    suffix = "bin" if format == "raw" else format
    headers["Content-Disposition"] = f"inline; filename*=UTF-8''{quote(stem, safe='')}.{suffix}"
    return Response(data, media_type=_media_type(format), headers=headers)
