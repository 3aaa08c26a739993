"""Provides the HTTP service and its page."""

import importlib.util

from gpumvq.errors import missing_extra

if not all(map(importlib.util.find_spec, ("fastapi", "prometheus_client", "python_multipart"))):
    raise missing_extra("the HTTP service", "service")

from gpumvq.service.app import create_app

__all__ = ["create_app"]
