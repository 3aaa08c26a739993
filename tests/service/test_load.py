import contextlib
import re
import signal
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from gpumvq.service import api
from tests import processes
from tests.pictures import decoded, encoded, noise, photo
from tests.processes import wait_for

IMAGE = encoded(photo())


@pytest.fixture
def gate(monkeypatch):
    """Holds every job until it is set, and lists those that began."""
    gate, convert = threading.Event(), api.convert
    gate.begun = []

    def held(*arguments):
        gate.begun.append(arguments)
        assert gate.wait(30)
        return convert(*arguments)

    monkeypatch.setattr(api, "convert", held)
    yield gate
    gate.set()


def gauge(client, name):
    return float(re.search(rf"^gpumvq_{name}_in_flight (.*)", client.get("/metrics").text, re.M)[1])


def begin(port, header, body=b""):
    connection = socket.create_connection(("127.0.0.1", port), timeout=30)
    connection.sendall(f"POST /v1/quantize HTTP/1.1\r\nHost: a\r\n{header}\r\n\r\n".encode() + body)
    return connection


@pytest.mark.parametrize("limit", [{"max_requests": 2}, {"max_pixels_in_flight": 40000}])
def test_a_full_service_answers_health_and_turns_work_away(serve, gate, limit):
    client = serve(workers=1, **limit)
    with ThreadPoolExecutor(2) as pool:
        held = [pool.submit(client.post, "/v1/quantize", content=IMAGE) for _ in range(2)]
        wait_for(lambda: gauge(client, "pixels") == 30000)
        refused = client.post("/v1/quantize", content=IMAGE)
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert client.get("/healthz").status_code == 200
        gate.set()
    assert [future.result().status_code for future in held] == [200, 200]
    assert client.post("/v1/quantize", content=IMAGE).status_code == 200


def test_queued_work_of_a_client_that_has_gone_is_dropped(serve, gate):
    client = serve(workers=1)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(client.post, "/v1/quantize", content=IMAGE)
        wait_for(lambda: gate.begun)
        with begin(client.base_url.port, f"Content-Length: {len(IMAGE)}", IMAGE):
            wait_for(lambda: gauge(client, "pixels") == 30000)
        wait_for(lambda: gauge(client, "requests") == 1)
        gate.set()
    client.post("/v1/quantize", content=IMAGE)
    assert len(gate.begun) == 2


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Content-Length: 999999999", b""),
        ("Transfer-Encoding: chunked", b"ffffff\r\n" + bytes(2000)),
    ],
    ids=["stated", "chunked"],
)
def test_a_large_body_is_refused_before_it_is_all_sent(serve, header, start):
    with begin(serve(max_body=1000).base_url.port, header, start) as connection:
        assert connection.recv(999).startswith(b"HTTP/1.1 413")


def test_a_stalled_upload_times_out(serve):
    client = serve(upload_timeout=0.2)
    with begin(client.base_url.port, "Content-Length: 1000", b"some") as connection:
        assert connection.recv(999).startswith(b"HTTP/1.1 408")
    assert gauge(client, "requests") == 0


def test_no_temporary_file_stays(client, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    large = encoded(noise(800, 800, 3))
    for body, status in ((large, 200), (large[:-9999], 400)):
        assert client.post("/v1/quantize", files={"file": body}).status_code == status
    assert not list(tmp_path.iterdir())
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_sigterm_finishes_the_requests_in_hand():
    with processes.start("serve", "--port", 0) as server, contextlib.ExitStack() as stack:
        stack.callback(server.kill)
        address = re.search(rb"http://127.0.0.1:(\d+)", server.stderr.readline())
        client = stack.enter_context(httpx.Client(base_url=address[0].decode(), trust_env=False))
        header = f"Content-Length: {len(IMAGE)}"
        connection = stack.enter_context(begin(int(address[1]), header, IMAGE[:99]))
        wait_for(lambda: gauge(client, "requests") == 1)
        server.send_signal(signal.SIGTERM)
        wait_for(lambda: b"Shutting down" in server.stderr.readline())
        connection.sendall(IMAGE[99:])
        reply = connection.makefile("rb").read()
        assert decoded(reply.split(b"\r\n\r\n", 1)[1]).shape == photo().shape
        assert server.wait(30) == 0
