import contextlib
import socket
import threading

import httpx
import pytest
import uvicorn

from gpumvq.service import create_app
from tests.processes import wait_for


@contextlib.contextmanager
def serving(app):
    """A client of the app, which runs on a real server on loopback."""
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            wait_for(lambda: server.started)
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def client():
    with serving(create_app(token=None)) as client:
        yield client


@pytest.fixture
def serve():
    """Starts a service with the given limits."""
    with contextlib.ExitStack() as stack:
        yield lambda **limits: stack.enter_context(serving(create_app(**{"token": None} | limits)))
