"""The routes under /v1."""

import asyncio
import hmac
import io
import re
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.exceptions import HTTPException

from gpumvq import backends
from gpumvq.batch.shares import palette_with_shares
from gpumvq.batch.work import Recipe, convert
from gpumvq.errors import TooLargeError
from gpumvq.io.reading.decoders import header_size
from gpumvq.options import CompressOptions, Options, VideoOptions
from gpumvq.options.limits import Limits
from gpumvq.palette import Palette
from gpumvq.service.admission import Admission, weight_of
from gpumvq.service.queries import PaletteQuery, PaletteReply, QuantizeQuery, VideoQuery
from gpumvq.service.refusals import DOCUMENTED, GONE
from gpumvq.service.uploads import Upload, received
from gpumvq.video.job import length_of, open_clip, size_for, write_gif

MAX_FRAME_PIXELS = 9_000_000  # 4K
MAX_GIF_BYTES = 256_000_000
_FRAMES_IN_FLIGHT = 16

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
    """The dependencies of a route that needs the bearer token, if there is one."""
    bearer = HTTPBearer(auto_error=False)

    async def check(given: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]) -> None:
        if not (
            given and token and hmac.compare_digest(given.credentials.encode(), token.encode())
        ):
            raise HTTPException(401, "a bearer token is needed", {"WWW-Authenticate": "Bearer"})

    return [Depends(check)] if token else []


def routes(limits: Limits, admission: Admission) -> APIRouter:
    router = APIRouter(prefix="/v1", dependencies=guards(limits.token), responses=DOCUMENTED)

    def image_pixels(upload: Upload) -> int:
        return weight_of(*header_size(upload.file, limits.max_pixels))

    async def answer(
        request: Request,
        options: Options,
        weigh: Callable[[Upload], int],
        work: Callable[[Upload, Any, threading.Event], Response],
    ) -> Response:
        def timed(gone: threading.Event) -> Response:
            started = time.perf_counter()
            upload.file.seek(0)
            response = work(upload, replace(options, threads=admission.threads()), gone)
            waited, worked = 1000 * (started - queued), 1000 * (time.perf_counter() - started)
            response.headers["Server-Timing"] = f"queue;dur={waited:.1f}, work;dur={worked:.1f}"
            response.headers["X-Gpumvq-Time-Ms"] = f"{worked:.1f}"
            return response

        with admission.place():
            async with received(request, limits) as upload:
                pixels = await asyncio.to_thread(weigh, upload)
                queued = time.perf_counter()
                return await admission.run(request, pixels, timed)

    @router.post("/quantize", **_file_route("png", "gif", "tiff", "webp"))
    async def quantize(request: Request, query: Annotated[QuantizeQuery, Query()]) -> Response:
        """Reduces an image to a palette."""

        def work(upload: Upload, options: CompressOptions, _: threading.Event) -> Response:
            data, facts = convert(upload.file, upload.size, Recipe(options, Palette.given(options)))
            return _file_response(data, options.format, upload, facts)

        options = query.options(CompressOptions, limits.backend, limits.max_pixels)
        return await answer(request, options, image_pixels, work)

    @router.post("/palette", response_model=PaletteReply, openapi_extra=_BODY)
    async def palette(request: Request, query: Annotated[PaletteQuery, Query()]) -> Response:
        """An image's colours with their shares, commonest first."""

        def work(upload: Upload, options: Options, _: threading.Event) -> Response:
            colors = palette_with_shares([upload.file], options)
            return JSONResponse({"colors": colors})

        options = query.options(Options, limits.backend, limits.max_pixels)
        return await answer(request, options, image_pixels, work)

    @router.post("/video", **_file_route("gif"))
    async def video(request: Request, query: Annotated[VideoQuery, Query()]) -> Response:
        """Turns a clip into a GIF."""
        limited = query.options(
            VideoOptions, limits.backend, min(limits.max_pixels, MAX_FRAME_PIXELS)
        )
        job = _VideoJob(limited, limits.max_video_seconds)
        return await answer(request, limited, job.weigh, job.work)

    return router


class _VideoJob:
    def __init__(self, video: VideoOptions, max_seconds: float) -> None:
        self._video, self._max_seconds = video, max_seconds

    def weigh(self, upload: Upload) -> int:
        with open_clip(upload.file, self._video) as clip:
            self._check(length_of(clip, self._video) or 0, 0)
            return _FRAMES_IN_FLIGHT * max(
                w * h for w, h in (clip.size, size_for(clip, self._video))
            )

    def work(self, upload: Upload, options: VideoOptions, gone: threading.Event) -> Response:
        def progress(seconds: float, written: int) -> None:
            self._check(seconds, written)
            if gone.is_set():
                raise HTTPException(GONE, "the client has gone")

        file = io.BytesIO()
        with open_clip(upload.file, self._video) as clip:
            write_gif(clip, file, options, progress)
            width, height = size_for(clip, self._video)
        backend = backends.choose(options, backends.placeholder(height, width)).name
        return _file_response(file.getvalue(), "gif", upload, {"backend": backend})

    def _check(self, seconds: float, written: int) -> None:
        if seconds > self._max_seconds + 0.05:
            raise TooLargeError(
                f"the clip is too long: the limit is {self._max_seconds:g} s; set duration"
            )
        if written > MAX_GIF_BYTES:
            raise TooLargeError(
                f"the GIF is too large: the limit is {MAX_GIF_BYTES} bytes; set width"
            )


def _file_route(*formats: str) -> dict[str, Any]:
    content = {f"image/{format}": _BINARY for format in formats}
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
        for k in ("backend", "colors", "quality")
        if k in facts
    }
    stem = re.split(r"[/\\]", upload.name)[-1].rsplit(".", 1)[0][:100] or "quantized"
    headers["Content-Disposition"] = f"inline; filename*=UTF-8''{quote(stem, safe='')}.{format}"
    return Response(data, media_type=f"image/{format}", headers=headers)
