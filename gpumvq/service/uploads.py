"""Reads a request's body into a file, within limits. No temporary file ever has a name."""

import asyncio
import contextlib
import io
import re
import tempfile
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, fields
from typing import IO, Any, cast

from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.exceptions import HTTPException

from gpumvq import cancellation
from gpumvq.errors import InputError, OptionError
from gpumvq.options import SearchOptions
from gpumvq.options.limits import Limits
from gpumvq.service.refusals import GONE, closing

_IN_MEMORY = 1 << 20
_LEAST_BYTES_A_SECOND = 2000  # so that a byte now and then cannot hold a place for ever
_MOST_PARTS, _MOST_PREAMBLE = 64, 1 << 16


@dataclass(frozen=True)
class Upload:
    file: IO[bytes]
    size: int
    name: str = ""


@contextlib.asynccontextmanager
async def received(request: Request, limits: Limits) -> AsyncIterator[Upload]:
    with _spool() as body, _spool() as part:
        size = await _read_body(request, body, limits)
        body.seek(0)
        kind = request.headers.get("content-type", "")
        start = _first_boundary(body, kind)
        body.seek(start or 0)
        yield (
            Upload(body, size)
            if start is None
            else await asyncio.to_thread(_form_file, body, kind, part)
        )


def _first_boundary(body: IO[bytes], content_type: str) -> int | None:
    """Returns where a form begins, after any preamble; None if the body is the file itself."""
    if not content_type.lower().startswith("multipart/"):
        return None
    head, boundary = (
        body.read(_MOST_PREAMBLE),
        parse_options_header(content_type)[1].get(b"boundary"),
    )
    found = re.search(rb"^--" + re.escape(boundary), head, re.MULTILINE) if boundary else None
    return found.start() if found else 0 if head.lstrip().startswith(b"--") else None


def checking(file: IO[bytes]) -> IO[bytes]:
    """Wraps the file so that each read checks for cancellation, which stops a decoder."""

    class Checking(io.RawIOBase):
        def readable(self) -> bool:
            return True

        def seekable(self) -> bool:
            return True

        def seek(self, offset: int, whence: int = 0) -> int:
            return file.seek(offset, whence)

        def read(self, size: int = -1) -> bytes:
            cancellation.check()
            return file.read(size)

    return cast(IO[bytes], Checking())


class _Spool(tempfile.SpooledTemporaryFile):  # type: ignore[type-arg]
    def seekable(self) -> bool:  # Python 3.10's lacks it
        return True


def _spool() -> IO[bytes]:
    return _Spool(_IN_MEMORY)


async def _read_body(request: Request, file: IO[bytes], limits: Limits) -> int:
    too_large = closing(413, f"the body is too large: the limit is {limits.max_body} bytes")
    stated = request.headers.get("content-length", "")
    if re.fullmatch("[0-9]{1,30}", stated) and int(stated) > limits.max_body:
        raise too_large
    size, started, patience = 0, time.monotonic(), limits.upload_timeout
    while True:
        credit = started + 2 * patience + size / _LEAST_BYTES_A_SECOND - time.monotonic()
        try:
            message = await asyncio.wait_for(request.receive(), min(patience, credit))
        except asyncio.TimeoutError:
            raise closing(408, f"the upload timed out: it stalled for {patience:g} s") from None
        if message["type"] == "http.disconnect":
            raise HTTPException(GONE, "the client has gone")
        size += len(message.get("body", b""))
        if size > limits.max_body:
            raise too_large
        file.write(message.get("body", b""))
        if not message.get("more_body"):
            return size


def _form_file(body: IO[bytes], content_type: str, file: IO[bytes]) -> Upload:
    try:
        form = _Form(file)
        parser = MultipartParser(
            parse_options_header(content_type)[1][b"boundary"], form.callbacks()
        )
        while block := body.read(1 << 16):
            parser.write(block)
    except (OptionError, InputError):
        raise
    except (FormParserError, KeyError, ValueError) as error:
        raise InputError(f"the multipart body is damaged ({error})") from error
    if form.name is None:
        raise InputError("the multipart body has no file")
    size = file.tell()
    file.seek(0)
    return Upload(file, size, form.name)


class _Form:
    """Copies out the one file of a multipart body."""

    def __init__(self, file: IO[bytes]) -> None:
        self.name: str | None = None
        self._file, self._is_file, self._parts = file, False, 0
        self._field, self._value, self._disposition = bytearray(), bytearray(), b""

    def callbacks(self) -> Any:
        return {
            "on_header_field": lambda data, start, end: self._field.extend(data[start:end]),
            "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
            "on_header_end": self._end_header,
            "on_headers_finished": self._begin_data,
            "on_part_data": lambda data, start, end: (
                self._is_file and self._file.write(data[start:end])
            ),
        }

    def _end_header(self) -> None:
        if self._field.lower() == b"content-disposition":
            self._disposition = bytes(self._value)
        self._field.clear()
        self._value.clear()

    def _begin_data(self) -> None:
        stated, self._disposition = parse_options_header(self._disposition)[1], b""
        field = stated.get(b"name", b"").decode(errors="replace")
        self._is_file = b"filename" in stated or field in ("file", "image")
        self._parts += 1
        if field in (option.name for option in fields(SearchOptions)):
            raise OptionError(f"{field} goes in the query string, not in the form")
        if self._parts > _MOST_PARTS or (self._is_file and self.name is not None):
            raise InputError("the multipart body must have one file, and few other parts")
        if self._is_file:
            self.name = stated.get(b"filename", b"").decode(errors="replace")
