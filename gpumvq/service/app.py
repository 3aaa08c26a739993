"""Builds the ASGI app."""

import math
from pathlib import Path
from typing import Any, get_args

import numpy as np
from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

import gpumvq
from gpumvq import backends
from gpumvq.options import BackendName, Dither, Options
from gpumvq.options.limits import Limits
from gpumvq.service import api, refusals
from gpumvq.service.admission import Admission
from gpumvq.service.metrics import Metrics

_PAGE = Path(__file__).parent / "page"
_PAGE_POLICY = (
    "default-src 'self'; img-src 'self' blob: data:; media-src blob:; connect-src 'self' blob:"
)


def create_app(**keywords: Any) -> FastAPI:
    """Returns the service, warm and ready to run or mount.

    The keywords are `gpumvq serve`'s limits.
    """
    limits = Limits(**keywords)
    backend = _warm_up(limits.backend)
    admission = Admission(limits, backends.use_own_stream if backend == "cuda" else None)
    metrics = Metrics(admission)
    # FastAPI's own documentation pages load scripts from elsewhere.
    app = FastAPI(title="gpumvq", version=gpumvq.__version__, docs_url=None, redoc_url=None)
    refusals.install(app)
    app.add_middleware(metrics.middleware)
    app.add_middleware(refusals.draining, seconds=limits.drain_seconds)
    app.include_router(api.routes(limits, admission))
    app.mount("/page", StaticFiles(directory=_PAGE))

    html = (
        (_PAGE / "index.html")
        .read_text("utf-8")
        .replace("{{seconds}}", f"{limits.max_video_seconds:g}")
    )

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return HTMLResponse(html, headers={"Content-Security-Policy": _PAGE_POLICY})

    @app.get("/healthz")
    async def health(response: Response) -> dict[str, str]:
        """Answers while every worker is busy."""
        facts = {"status": "ok", "backend": backend, "version": gpumvq.__version__}
        if backend != "cuda" or not (fault := backends.gpu_fault()):
            return facts
        if limits.backend == "auto":
            return facts | {"status": "degraded", "backend": backends.cpu().name, "fault": fault}
        response.status_code = 503
        return facts | {"status": "failed", "fault": fault}

    @app.get("/metrics", response_class=PlainTextResponse, dependencies=api.guards(limits.token))
    async def read_metrics() -> Response:
        """Returns the Prometheus metrics."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return app


def _warm_up(backend: BackendName) -> str:
    """Builds the tables and compiles the kernels now: a mounted app gets no start-up event."""
    name: Any = backends.expect(Options(backend=backend), math.inf, backends.GPU_PIXELS)
    if name == "cuda":
        backends.compile_kernels()
    pixels = np.random.default_rng(0).integers(0, 256, (16, 16, 3), np.uint8)
    for dither in get_args(Dither):
        gpumvq.quantize(pixels, 8, dither=dither, backend=name)
    return name
