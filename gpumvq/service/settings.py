"""The service's limits."""

import os
from dataclasses import dataclass, field

from gpumvq.options import MAX_PIXELS, Options, cores, number, whole


@dataclass(frozen=True)
class Settings:
    backend: str = "auto"
    workers: int = field(default_factory=cores)
    max_requests: int = field(default_factory=lambda: max(64, 4 * cores()))
    max_body: int = 128_000_000
    max_pixels: int = MAX_PIXELS
    max_pixels_in_flight: int = 1_000_000_000
    max_video_seconds: float = 60
    upload_timeout: float = 15
    token: str | None = field(default_factory=lambda: os.environ.get("GPUMVQ_TOKEN"), repr=False)

    def __post_init__(self) -> None:
        Options(backend=self.backend)
        for name in ("workers", "max_requests", "max_body", "max_pixels", "max_pixels_in_flight"):
            whole(name, getattr(self, name), 1, 2**62)
        for name in ("max_video_seconds", "upload_timeout"):
            number(name, getattr(self, name), 0.01, 1e6)
