"""An upload is read or refused, and a refusal reaches its client."""

import shutil
import socket
import subprocess
import urllib.error
import urllib.request

import pytest

import gpumvq
from gpumvq.service.admission import weight_of
from tests.processes import wait_for
from tests.service.test_load import IMAGE, gauge


@pytest.mark.parametrize(
    ("limits", "path", "status"),
    [
        ({"token": "sesame"}, "/v1/quantize", 401),
        ({}, "/v1/quantize?colors=0", 400),
        ({}, "/v1/quantize?unknown=1", 422),
        ({}, "/v1/absent", 404),
        ({}, "/healthz", 405),
        ({"max_body": 1000}, "/v1/quantize", 413),
    ],
)
def test_an_early_refusal_reaches_every_client(serve, tmp_path, limits, path, status):
    client, body = serve(**limits), bytes(20_000_000)
    address = f"{client.base_url}{path}"
    assert client.post(path, content=body).status_code == status
    with pytest.raises(urllib.error.HTTPError) as refusal:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, body)
    assert (refusal.value.code, b"detail" in refusal.value.read()) == (status, True)
    if shutil.which("curl"):
        for expect in ("Expect:", "Expect: 100-continue"):
            words = [
                "curl",
                "-sS",
                "--noproxy",
                "*",
                "-H",
                expect,
                "-w",
                "%{http_code}",
                "--data-binary",
                "@-",
                address,
            ]
            assert subprocess.check_output(words, input=body).endswith(b"}%d" % status)


def test_a_full_service_says_so_to_urllib(serve):
    client = serve(max_requests=1)
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as other:
        other.sendall(b"POST /v1/quantize HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n")
        wait_for(lambda: gauge(client, "requests"))
        with pytest.raises(urllib.error.HTTPError, match="503"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"{client.base_url}/v1/quantize", bytes(6_000_000)
            )


def test_a_thin_image_counts_for_its_memory():
    assert weight_of(16_000_000, 1) >= 3 * weight_of(4000, 4000) <= weight_of(1, 16_000_000)


def test_a_multipart_preamble_is_legal(client):
    part = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.png"\r\n\r\n'
    body = b"This is a form.\r\n" + part + IMAGE + b"\r\n--b--\r\nand an epilogue"
    reply = client.post(
        "/v1/quantize", content=body, headers={"Content-Type": "multipart/form-data; boundary=b"}
    )
    assert reply.content == gpumvq.compress(IMAGE)
