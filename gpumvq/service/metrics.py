"""Keeps Prometheus metrics in the app's own registry, so that a host app's are left alone."""

import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gpumvq import backends
from gpumvq.service.admission import Admission


class Metrics:
    def __init__(self, admission: Admission) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "gpumvq_requests", "Requests", ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "gpumvq_request_seconds", "Time to reply", ["route"], registry=registry
        )
        requests = Gauge("gpumvq_requests_in_flight", "Requests in hand", registry=registry)
        pixels = Gauge(
            "gpumvq_pixels_in_flight", "Pixels queued or being worked on", registry=registry
        )
        failed = Gauge("gpumvq_gpu_failed", "1 once CUDA has failed", registry=registry)
        failed.set_function(lambda: bool(backends.gpu_fault()))
        requests.set_function(lambda: admission.requests)
        pixels.set_function(lambda: admission.pixels)

    def middleware(self, app: ASGIApp) -> ASGIApp:
        async def measured(scope: Scope, receive: Receive, send: Send) -> None:
            started = time.perf_counter()

            async def watched(message: Message) -> None:
                if message["type"] == "http.response.start":
                    # The route, not the path, so that callers cannot add labels.
                    route = getattr(scope.get("route"), "path", "other")
                    self._requests.labels(route, message["status"]).inc()
                    self._seconds.labels(route).observe(time.perf_counter() - started)
                await send(message)

            await app(scope, receive, watched)

        return measured
