"""Keeps the pages of other sites from sending work to a service that has no token."""

from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from gpumvq.options.limits import Limits
from gpumvq.service.refusals import draining


def for_own_pages(app: ASGIApp, allowed: Sequence[str], limits: Limits) -> ASGIApp:
    """Guards the app. Pages of the `allowed` origins may send work, and read the replies."""
    origins = [origin.rstrip("/").lower() for origin in allowed]
    cause = "a page of another site sent this; to allow it, start gpumvq serve with --allow-origin"
    refuse = draining(JSONResponse({"detail": cause}, 403), limits.drain_seconds)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope) if scope.get("method") == "POST" else Headers()
        is_foreign = (
            headers.get("sec-fetch-site") == "cross-site" and headers.get("origin") not in origins
        )
        await (refuse if is_foreign and not limits.token else app)(scope, receive, send)

    if not origins:
        return guarded
    return CORSMiddleware(guarded, origins, ["GET", "POST"], ["*"], expose_headers=["*"])
