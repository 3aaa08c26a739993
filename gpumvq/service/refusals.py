"""Every refusal is JSON that names its cause."""

import asyncio
import contextlib
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from gpumvq.errors import Error, TooLargeError, UnknownFormatError, describe

GONE = 499  # as nginx has it; only the metrics see this
_STATUS: dict[type, int] = {TooLargeError: 413, UnknownFormatError: 415}
_LINGER_SECONDS, _LINGER_BYTES = 1, 8 << 20


class Problem(BaseModel):
    detail: str


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": meaning}
    for status, meaning in {
        400: "A bad option, or a damaged file",
        401: "The bearer token is missing or wrong",
        408: "The upload stalled",
        413: "Too many bytes, pixels or seconds",
        415: "A file of an unknown format",
        422: "An option of an unknown name or a wrong type",
        503: "Too much is in hand; see Retry-After",
    }.items()
}


def busy(cause: str) -> HTTPException:
    return HTTPException(503, f"the service is busy: {cause}", {"Retry-After": "1"})


def closing(status: int, cause: str) -> HTTPException:
    """A refusal after which the rest of the body is not wanted."""
    return HTTPException(status, cause, {"Connection": "close"})


class _LingeringResponse(JSONResponse):
    """Waits a moment before closing: a reset can destroy the reply of a client still sending."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def discard() -> None:
            left = _LINGER_BYTES
            while left > 0 and (message := await receive()).get("more_body"):
                left -= len(message["body"])

        await send(
            {"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers}
        )
        await send({"type": "http.response.body", "body": self.body, "more_body": True})
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(discard(), _LINGER_SECONDS)
        await send({"type": "http.response.body"})


def install(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, Error, MemoryError, OSError):
        app.add_exception_handler(kind, _reply)


async def _reply(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        causes = [f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors()]
        error = HTTPException(422, "; ".join(causes))
    elif isinstance(error, Error):
        error = HTTPException(_STATUS.get(type(error), 400), str(error))
    elif not isinstance(error, HTTPException):
        error = busy(describe(error))  # memory or the disk is full
    headers = error.headers or {}
    kind = _LingeringResponse if headers.get("Connection") == "close" else JSONResponse
    return kind(
        {"detail": error.detail.encode(errors="replace").decode()}, error.status_code, headers
    )
