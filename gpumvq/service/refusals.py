"""Every refusal is JSON that names its cause."""

import asyncio
import contextlib
import time
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gpumvq.errors import DeviceFault, Error, TooLargeError, UnknownFormatError, describe

GONE = 499  # as nginx has it; only the metrics see this
_STATUS: dict[type, int] = {TooLargeError: 413, UnknownFormatError: 415, DeviceFault: 503}
_STALL_SECONDS = 2  # a client that sends nothing for so long has stopped, and is listening


class Problem(BaseModel):
    detail: str


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": meaning}
    for status, meaning in {
        400: "A bad option, or a damaged file",
        401: "The bearer token is missing or wrong",
        403: "An upload from a page of another site",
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
    """Returns a refusal after which the rest of the body is not wanted."""
    return HTTPException(status, cause, {"Connection": "close"})


def draining(app: ASGIApp, seconds: float) -> ASGIApp:
    """Reads what is left of a refused upload before it ends the reply.

    Closing on unread bytes resets the connection, and a client that sends everything before it
    listens, as urllib does, would never see the reply.
    """

    async def drained(scope: Scope, receive: Receive, send: Send) -> None:
        is_read = scope["type"] != "http" or scope["method"] in ("GET", "HEAD")

        async def watched() -> Message:
            nonlocal is_read
            message = await receive()
            is_read |= not message.get("more_body")
            return message

        async def held(message: Message) -> None:
            if is_read or message["type"] != "http.response.body" or message.get("more_body"):
                await send(message)
                return
            await send({**message, "more_body": True})
            deadline = time.monotonic() + seconds
            with contextlib.suppress(asyncio.TimeoutError):
                while not is_read and time.monotonic() < deadline:
                    await asyncio.wait_for(watched(), _STALL_SECONDS)
            await send({"type": "http.response.body"})

        await app(scope, watched, held)

    return drained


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
    return JSONResponse(
        {"detail": error.detail.encode(errors="replace").decode()}, error.status_code, headers
    )
