"""The pages of other sites are kept out."""

import contextlib
import re

import httpx

from tests import processes
from tests.service.test_load import IMAGE


def test_serve_refuses_other_sites_but_those_it_is_told(client):
    with (
        processes.start("serve", "--port", 0, "--allow-origin", "https://a.test") as server,
        contextlib.ExitStack() as stack,
    ):
        stack.callback(server.kill)
        address = re.search(r"http://\S+", server.stderr.readline().decode())[0]
        own = stack.enter_context(httpx.Client(base_url=address, trust_env=False, timeout=60))

        def send(to, site, origin):
            return to.post(
                "/v1/quantize", content=IMAGE, headers={"Sec-Fetch-Site": site, "Origin": origin}
            )

        assert send(own, "cross-site", "https://b.test").status_code == 403
        assert (
            send(own, "cross-site", "https://a.test").headers["access-control-allow-origin"]
            == "https://a.test"
        )
        for reply in (
            send(own, "same-origin", address),
            own.post("/v1/quantize", content=IMAGE),
            send(client, "cross-site", "https://b.test"),
        ):
            assert reply.status_code == 200
