"""`gpumvq serve` runs the HTTP service."""

import argparse
import ipaddress
import os
import signal
import socket

from gpumvq.cli.parser import given_fields
from gpumvq.cli.terminal import say
from gpumvq.errors import OptionError, missing_extra
from gpumvq.options.limits import Limits
from gpumvq.options.rules import whole


def run(arguments: argparse.Namespace) -> int:
    check_exposure(arguments.host, os.environ.get("GPUMVQ_TOKEN"), arguments.no_auth)
    address = arguments.host, whole("port", arguments.port, 0, 65535)
    try:
        import uvicorn
    except ImportError as error:
        raise missing_extra("the HTTP service", "service") from error
    from gpumvq.service import create_app
    from gpumvq.service.origins import for_own_pages

    limits = given_fields(Limits, arguments)
    app = for_own_pages(create_app(**limits), arguments.allow_origin, Limits(**limits))
    server = uvicorn.Server(uvicorn.Config(app, interface="asgi3"))
    is_v6 = ":" in arguments.host
    with socket.create_server(
        address, family=socket.AF_INET6 if is_v6 else socket.AF_INET
    ) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host = f"[{arguments.host}]" if is_v6 else arguments.host
        say(f"gpumvq is serving at http://{host}:{listener.getsockname()[1]}/")
        # uvicorn finishes the requests in hand, and then raises the signal again.
        signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
        server.run([listener])
    return 0


def check_exposure(host: str, token: str | None, no_auth: bool) -> None:
    try:
        is_loopback = host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not (is_loopback or token or no_auth):
        raise OptionError(
            f"host {host!r} is beyond loopback: set a bearer token in GPUMVQ_TOKEN, "
            "or pass --no-auth to go without"
        )
