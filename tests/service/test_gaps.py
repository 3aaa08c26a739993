"""Work stops with its limits and its client, refusals arrive, and other sites are kept out."""

import contextlib
import re
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request

import httpx
import pytest
from PIL import Image

import gpumvq
from gpumvq.service.admission import weight_of
from tests import processes
from tests.pictures import encoded, photo
from tests.processes import wait_for
from tests.service.test_load import IMAGE, gauge
from tests.video.clips import moving, play, write_movie


def long_pauses():
    """Frames of ten seconds on a large canvas, each one pixel."""
    head = encoded(Image.new("P", (1500, 1500)), "GIF")[:-1]
    dot = b"!\xf9\4\4\xe8\3\0\0,\0\0\0\0\1\0\1\0\0\2\2\x44\1\0"
    return head + dot * 2000 + b";"


@pytest.mark.parametrize(
    "query", ["", "shared_palette=true", "start=19990", "format=apng", "max_size=1MB"]
)
def test_a_long_animation_is_refused_after_a_few_frames(client, monkeypatch, query):
    from gpumvq.video.sources import stills

    decoded, real = [], stills.open_picture
    monkeypatch.setattr(stills, "open_picture", lambda *a, **k: decoded.append(1) or real(*a, **k))
    reply = client.post(f"/v1/video?{query}", content=long_pauses())
    assert (reply.status_code, "too long" in reply.text) == (413, True)
    assert len(decoded) < 60


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("video?shared_palette=true&playback_speed=100&duration=5000", long_pauses),
        ("quantize?effort=5&max_size=99kB", lambda: encoded(photo(2400, 1600), "BMP")),
    ],
    ids=["clip", "search"],
)
def test_work_stops_when_its_client_goes(serve, route, body):
    """Left alone, each would take minutes."""
    client, data = serve(workers=1), body()
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as connection:
        connection.sendall(
            f"POST /v1/{route} HTTP/1.1\r\nHost: a\r\nContent-Length: {len(data)}\r\n\r\n".encode()
            + data
        )
        wait_for(lambda: gauge(client, "pixels"))
        time.sleep(1)
    wait_for(lambda: not gauge(client, "pixels"), seconds=10)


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


def test_a_thin_image_counts_for_its_memory():
    assert weight_of(16_000_000, 1) >= 3 * weight_of(4000, 4000) <= weight_of(1, 16_000_000)


def test_a_multipart_preamble_is_legal(client):
    part = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.png"\r\n\r\n'
    body = b"This is a form.\r\n" + part + IMAGE + b"\r\n--b--\r\nand an epilogue"
    reply = client.post(
        "/v1/quantize", content=body, headers={"Content-Type": "multipart/form-data; boundary=b"}
    )
    assert reply.content == gpumvq.compress(IMAGE)


@pytest.mark.parametrize(
    "options",
    [
        {"lossy": 70, "effort": 2},
        {"max_size": "4kB"},
        {"posterize": "rgb565"},
        {"format": "bmp", "palette": "black,white", "dither": "atkinson", "matte": "white"},
    ],
    ids=str,
)
def test_images_take_the_new_options(client, options):
    assert client.post("/v1/quantize", params=options, content=IMAGE).content == gpumvq.compress(
        IMAGE, **options
    )


@pytest.mark.parametrize("format", ["gif", "apng", "webp"])
def test_clips_take_the_new_options(client, tmp_path, format):
    source = write_movie(tmp_path / "a.mkv", moving(4)).read_bytes()
    query = f"format={format}&crop=40x40+2+2&height=20&bounce=true&playback_speed=0.5&max_size=9kB"
    reply = client.post(f"/v1/video?{query}", content=source)
    (tmp_path / "out").write_bytes(reply.content)
    frames, delays = play(tmp_path / "out")
    assert (reply.headers["content-type"], frames.shape[1:3], sum(delays)) == (
        f"image/{format}",
        (20, 20),
        480,
    )
