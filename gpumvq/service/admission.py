"""Counts the work in hand, and runs it on workers. The counts change only on the event loop."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fastapi import Request
from starlette.exceptions import HTTPException

from gpumvq import cancellation
from gpumvq.machine import cores
from gpumvq.options.limits import Limits
from gpumvq.service.refusals import GONE, busy

T = TypeVar("T")

# Decoders and diffusion hold several rows, and Pillow a pointer a row: most of a thin image.
_SPARE_LINES = 4
_UNCOUNTED = 1 << 16  # what any image takes beyond its pixels


def weight_of(width: int, height: int) -> int:
    """Returns the pixels of a square image that takes as much memory."""
    return width * height + max(0, _SPARE_LINES * max(width, height) - _UNCOUNTED)


class Admission:
    def __init__(self, limits: Limits, start_worker: Callable[[], None] | None = None) -> None:
        self.requests = self.pixels = self._jobs = 0
        self._limits = limits
        self._pool = ThreadPoolExecutor(limits.workers, "gpumvq", start_worker)

    @contextlib.contextmanager
    def place(self) -> Iterator[None]:
        if self.requests >= self._limits.max_requests:
            raise busy("too many requests are in hand")
        self.requests += 1
        try:
            yield
        finally:
            self.requests -= 1

    def threads(self) -> int:
        """Returns a job's share of the cores, now."""
        return max(1, cores() // max(1, min(self._jobs, self._limits.workers)))

    async def run(self, request: Request, pixels: int, job: Callable[[], T]) -> T:
        """Returns the job's result. If the client goes, the job is dropped or cancelled."""
        if self.pixels and self.pixels + pixels > self._limits.max_pixels_in_flight:
            raise busy("too many pixels are in hand")
        self.pixels, self._jobs = self.pixels + pixels, self._jobs + 1
        gone = threading.Event()
        queued = self._pool.submit(cancellation.call_cancellable, gone, job)
        work, leaving = asyncio.wrap_future(queued), asyncio.ensure_future(_disconnection(request))
        try:
            either: list[asyncio.Future[Any]] = [work, leaving]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                return work.result()
            gone.set()
            if not queued.cancel():
                await asyncio.gather(work, return_exceptions=True)  # its memory is held until then
            raise HTTPException(GONE, "the client has gone")
        finally:
            gone.set()
            queued.cancel()
            leaving.cancel()
            self.pixels, self._jobs = self.pixels - pixels, self._jobs - 1


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
