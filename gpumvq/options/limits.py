"""Declares the service's limits."""

import os
from dataclasses import dataclass, field

from gpumvq.decoding_options import MAX_PIXELS
from gpumvq.machine import cores
from gpumvq.options import BACKEND, BackendName, Checked, option
from gpumvq.options.rules import MOST, PIXELS, SIZE, number_in, whole_in

_COUNT, _SECONDS = whole_in(1, MOST), number_in(0.01, 1e6)


@dataclass(frozen=True)
class Limits(Checked):
    backend: BackendName = option(BACKEND, "where the work runs", default="auto")
    workers: int = option(_COUNT, "images worked on at once", default=cores())
    max_requests: int = option(_COUNT, "requests in hand before 503", default=max(64, 4 * cores()))
    max_body: int = option(SIZE, "the largest upload, such as 128MB", default=128_000_000)
    max_pixels: int = option(PIXELS, "the largest image", default=MAX_PIXELS)
    max_pixels_in_flight: int = option(PIXELS, "pixels in hand before 503", default=1_000_000_000)
    max_video_seconds: float = option(_SECONDS, "the longest animation", default=60)
    upload_timeout: float = option(_SECONDS, "seconds that an upload may stall", default=15)
    token: str | None = field(default_factory=lambda: os.environ.get("GPUMVQ_TOKEN"), repr=False)

    @property
    def drain_seconds(self) -> float:
        """Says for how long the rest of a refused upload is read."""
        return max(4 * self.upload_timeout, 10)
