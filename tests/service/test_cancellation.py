"""Work stops when it passes a limit, or when its client goes."""

import io
import itertools
import socket
import threading
import time
import types

import pytest
from PIL import Image

from gpumvq import cancellation
from gpumvq.service.uploads import checking
from gpumvq.video.sources.decoding import Decoding
from tests.pictures import encoded, noise, photo
from tests.processes import wait_for
from tests.service.test_load import gauge
from tests.video.clips import write_movie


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


def test_a_clip_that_is_cancelled_while_it_is_read_prints_nothing(tmp_path, capfd):
    """This is how the service reads an upload whose client has gone."""
    data = write_movie(
        tmp_path / "a.mkv", [noise(90, 90, 3, seed=n) for n in range(40)]
    ).read_bytes()
    for reads in range(1, 6):
        gone, file = threading.Event(), io.BytesIO(data)
        upload, counts = checking(file), itertools.count(1)

        def read(size, gone=gone, upload=upload, counts=counts, reads=reads):
            if next(counts) == reads:
                gone.set()
            return upload.read(size)

        source = types.SimpleNamespace(read=read, seek=file.seek, tell=file.tell)
        with cancellation.cancelled_by(gone), pytest.raises(cancellation.Cancelled):
            list(Decoding(source, "matroska", 10**6))
    assert capfd.readouterr().err == ""
