"""A small clip cannot fill the disk."""

import numpy as np
from fastapi.testclient import TestClient

from gpumvq.service import clips, create_app
from gpumvq.video.spool import FrameStore
from tests.pictures import noise
from tests.video.clips import write_movie


def test_plain_frames_take_little_temporary_space():
    frames = [np.full((720, 1280, 3), level, np.uint8) for level in range(20)] + [noise(9, 9, 3)]
    with FrameStore() as store:
        for frame in frames:
            store.add(frame, 0.1)
        assert store.size < frames[0].nbytes
        for number, frame in enumerate(frames):
            np.testing.assert_array_equal(store.load(number)[0], frame)


def test_the_service_bounds_what_bounce_spools(tmp_path, monkeypatch):
    monkeypatch.setattr(clips, "MOST_SPOOLED_BYTES", 50_000)
    clip = write_movie(tmp_path / "a.mkv", noise(9, 48, 64, 3)).read_bytes()
    client = TestClient(create_app(token=None), "http://127.0.0.1")
    reply = client.post("/v1/video?bounce=true", content=clip)
    assert (reply.status_code, "temporary space" in reply.json()["detail"]) == (413, True)
    assert client.post("/v1/video?bounce=true&width=32", content=clip).status_code == 200
