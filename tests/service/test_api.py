import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from fastapi import FastAPI

import gpumvq
from gpumvq.cli.serve import check_exposure
from gpumvq.service import create_app
from tests.pictures import COFFEE, disc, encoded, photo, png
from tests.service.conftest import serving
from tests.video.clips import moving, play, write_movie

IMAGE = encoded(photo())


@pytest.mark.parametrize(
    "query",
    [
        "",
        "colors=9&dither=ordered",
        "method=tree&bins=100&space=srgb",
        "quality=50",
        "palette=000,fff",
        "score=70",
        "width=40&rotate=90&crop=50x30",
        "palette=000,fff&inks=222,bbb&canvas=40x40",
    ],
)
def test_it_gives_the_command_lines_bytes(client, run, query):
    Path("in.png").write_bytes(encoded(disc()))
    flags = [f"--{pair}" for pair in query.split("&") if pair]
    record = json.loads(run("quantize", "in.png", "-o", "out.png", "--json", *flags)[1])
    reply = client.post(f"/v1/quantize?{query}", content=encoded(disc()))
    assert (reply.content, reply.headers["content-type"]) == (
        Path("out.png").read_bytes(),
        "image/png",
    )
    for name in ("backend", "colors", "quality"):
        assert reply.headers[f"x-gpumvq-{name}"] == str(record[name])
    assert float(reply.headers["x-gpumvq-time-ms"]) > 0


def test_the_body_may_come_in_any_way(client):
    expected = client.post("/v1/quantize", content=IMAGE).content
    kinds = (
        "text/plain",
        "application/json",
        "application/x-www-form-urlencoded",
        "multipart/form-data",
    )
    ways = [{"content": IMAGE, "headers": {"content-type": kind}} for kind in kinds]
    ways += [
        {"files": {"file": IMAGE}},
        {"files": {"any": ("a.jpg", IMAGE)}, "data": {"note": "x"}},
    ]
    for way in (*ways, {"content": iter([IMAGE[:99], IMAGE[99:]])}):
        assert client.post("/v1/quantize", **way).content == expected


def test_the_score_reached_is_in_a_header(client):
    reply = client.post("/v1/quantize?score=70", content=IMAGE)
    reached = float(reply.headers["X-Gpumvq-Score"])
    assert 70 <= reached == pytest.approx(gpumvq.score(IMAGE, reply.content), abs=0.01)


def test_raw_indices_and_an_output_past_the_limit(serve):
    client = serve(max_pixels=100_000)
    reply = client.post("/v1/quantize?format=raw&palette=000,fff&canvas=16x8", content=IMAGE)
    assert (reply.headers["Content-Type"], len(reply.content)) == ("application/octet-stream", 16)
    assert client.post("/v1/quantize?width=9000", content=IMAGE).status_code == 413


def test_palette(client, run):
    Path("in.png").write_bytes(IMAGE)
    reply = client.post("/v1/palette?colors=5", content=IMAGE).json()
    assert reply == json.loads(run("palette", "in.png", "--colors", 5, "--json")[1])
    assert sum(color["share"] for color in reply["colors"]) == pytest.approx(1)


def test_video_within_its_limit(serve, tmp_path):
    client, clip = serve(max_video_seconds=1), write_movie(tmp_path / "a.mkv", moving(50))
    refused = client.post("/v1/video", content=clip.read_bytes())
    assert refused.status_code == 413
    assert "too long" in refused.json()["detail"]
    reply = client.post("/v1/video?duration=1&width=32", content=clip.read_bytes())
    frames, delays = play(io.BytesIO(reply.content))
    assert (frames.shape[1:3], sum(delays)) == ((24, 32), 1000)


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("quantize", b"", 415, "empty"),
        ("quantize", str(COFFEE).encode(), 415, "not an image"),
        ("quantize", IMAGE[:900], 400, "truncated"),
        ("palette", IMAGE[:900], 400, "truncated"),
        ("quantize", png(30000, 20000, 8, 2, b""), 413, "30000×20000"),
        ("quantize?colors=0", IMAGE, 400, "colors"),
        ("quantize?colors=many", IMAGE, 422, "colors"),
        ("quantize?colours=4", IMAGE, 422, "colours"),
        ("quantize?dither_strength=nan", IMAGE, 400, "dither_strength"),
        ("quantize?colors=300&format=gif", IMAGE, 400, "GIF"),
        (f"quantize?palette={COFFEE}", IMAGE, 400, "not a colour"),
        ("video", b"#EXTM3U\n", 415, "no video"),
        ("video?width=60000", IMAGE, 413, "too large"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_refusal_is_json_that_names_its_cause(client, path, body, status, cause):
    reply = client.post(f"/v1/{path}", content=body)
    assert reply.status_code == status
    assert cause in reply.json()["detail"]


def test_a_file_name_stays_text(client):
    reply = client.post("/v1/quantize", files={"file": ('../<b>"猫;\r\nX: 1.png', IMAGE)})
    name = reply.headers["content-disposition"].split("''")[1]
    assert name.endswith(".png")
    assert not set(name) & set('/<>";\r\n ')


def test_health_and_metrics(serve):
    client = serve()
    client.post("/v1/quantize", content=IMAGE)
    assert client.get("/healthz").json()["status"] == "ok"
    assert 'requests_total{route="/v1/quantize",status="200"} 1' in client.get("/metrics").text


def test_a_token_guards_the_work(serve):
    client = serve(token="sesame")
    for given, status in (("", 401), ("Bearer other", 401), ("Bearer sesame", 200)):
        reply = client.post("/v1/quantize", content=IMAGE, headers={"authorization": given})
        assert reply.status_code == status
    assert [client.get(path).status_code for path in ("/healthz", "/metrics")] == [200, 401]


def test_beyond_loopback_needs_a_token_or_the_flag():
    # Only the check is called: nothing is bound.
    check_exposure("127.0.0.1", None, False)
    check_exposure("", "sesame", False)
    check_exposure("", None, True)
    with pytest.raises(gpumvq.OptionError, match="GPUMVQ_TOKEN"):
        check_exposure("", "", False)


def test_it_can_be_mounted():
    host = FastAPI()
    host.mount("/tools", create_app(token=None))
    with serving(host) as client:
        assert client.post("/tools/v1/quantize", content=IMAGE).status_code == 200
        assert (
            "truncated" in client.post("/tools/v1/quantize", content=IMAGE[:900]).json()["detail"]
        )
        assert client.get("/tools/page/main.js").status_code == 200


def test_schemathesis_finds_no_fault(client, tmp_path):
    # Random bytes are no image, so a well-formed request may be refused.
    flags = "--seed 1 --max-examples 10 --exclude-checks positive_data_acceptance"
    line = [
        sys.executable,
        "-c",
        "from schemathesis.cli import schemathesis; schemathesis()",
        "run",
    ]
    line += [f"{client.base_url}/openapi.json", *flags.split()]
    done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
