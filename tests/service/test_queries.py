"""A query gives the same file as the library."""

import pytest

import gpumvq
from tests.service.test_load import IMAGE
from tests.video.clips import moving, play, write_movie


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
def test_images_take_the_options(client, options):
    assert client.post("/v1/quantize", params=options, content=IMAGE).content == gpumvq.compress(
        IMAGE, **options
    )


@pytest.mark.parametrize("format", ["gif", "apng", "webp"])
def test_clips_take_the_options(client, tmp_path, format):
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
