"""All that the docs of each release offer. Programs rely on it, so this file is only added to."""

import io
import json
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import dask.array
import httpx
import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from fastapi import FastAPI
from PIL import Image

import gpumvq
import gpumvq.dask
from gpumvq.service import create_app
from tests import processes
from tests.pictures import decoded, disc, encoded, photo
from tests.service.conftest import serving
from tests.video.clips import moving, play, write_movie

IMAGE = encoded(photo())
OPTIONS = [
    {"colors": 9},
    *({"dither": name} for name in ("diffusion", "ordered", "none")),
    {"dither_strength": 0.5},
    *({"space": name} for name in ("oklab", "srgb")),
    *({"method": name} for name in ("refined", "tree")),
    {"bins": 100},
    {"palette": "000000,ffffff"},
    {"keep": "ffffff,e4002b"},
    {"quality": 50},
    *({"backend": name} for name in ("auto", "native", "numpy")),
    {"threads": 1},
    {"max_pixels": 100_000},
]
every_option = pytest.mark.parametrize("options", OPTIONS, ids=str)


def flags_for(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for name in ("a.png", "photos/b.png", "photos/c.png"):
        Path(name).write_bytes(IMAGE)


@pytest.fixture
def clip():
    return write_movie(Path("clip.mkv"), moving(10))


@pytest.fixture(scope="module")
def client():
    with serving(create_app(token=None)) as client:
        yield client


class TestLibrary:
    @every_option
    def test_options(self, options):
        expected = gpumvq.quantize(image=photo(), **options)
        lazy = gpumvq.dask.quantize(array=dask.array.from_array(photo(), (40, -1, -1)), **options)
        for result in (gpumvq.Quantizer(**options).quantize(image=photo()), lazy):
            np.testing.assert_array_equal(result.to_array(), expected.to_array())

    def test_none_is_a_default(self):
        names = "dither_strength", "bins", "palette", "keep", "quality", "threads"
        assert len(gpumvq.quantize(photo(), **dict.fromkeys(names)).palette) == 256

    def test_a_device_array(self, cupy):
        result = gpumvq.quantize(cupy.asarray(photo(30, 20)), 4, backend="cuda")
        assert (result.backend, type(result.indices)) == ("cuda", cupy.ndarray)

    def test_images(self):
        files = "a.png", Path("a.png"), io.BytesIO(IMAGE), Image.open("a.png")
        for image in (*files, photo() / 255, photo().astype(np.uint16) * 257, photo()[..., 0]):
            assert gpumvq.quantize(image, 8).indices.shape == (100, 150)

    def test_colours(self):
        given = ["#e4002b", "fff", "e4002b80", (1, 2, 3), (1, 2, 3, 4), (0.0, 1.0, 0.0)]
        assert gpumvq.Quantizer(palette=given).palette[2:4].tolist() == [
            [228, 0, 43, 128],
            [1, 2, 3, 255],
        ]
        indexed = gpumvq.quantize(photo(), 5).to_pil()
        assert len(gpumvq.quantize(photo(), palette=indexed).palette) == 5

    def test_result(self):
        result = gpumvq.quantize(disc(), 16)
        assert isinstance(result, gpumvq.Result)
        assert (result.indices.dtype, result.palette.shape) == (np.uint8, (16, 4))
        assert 0 <= result.quality <= 100
        assert (result.backend, result.to_pil().mode) == ("native", "P")
        np.testing.assert_array_equal(result.to_array(), result.palette[result.indices])
        assert gpumvq.quantize(photo(), 300).indices.dtype == np.uint16

    @pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp"])
    def test_save(self, format):
        result = gpumvq.quantize(photo(), 16)
        result.save(f"out.{format}")
        result.save(file=(file := io.BytesIO()), format=format)
        assert Image.open(f"out.{format}").format == format.upper()
        np.testing.assert_array_equal(decoded(file.getvalue()), result.to_array())

    def test_quantizer(self):
        quantizer = gpumvq.Quantizer(32)
        assert quantizer.palette is None
        assert quantizer.fit(images=["a.png", photo()]) is quantizer
        for result in quantizer.frames(frames=moving(2), tolerance=4):
            np.testing.assert_array_equal(result.palette, quantizer.palette)

    def test_partition(self):
        tree = gpumvq.partition(counts=[5, 5, 0, 0, 0, 0, 1, 3], k=2)
        assert isinstance(tree, gpumvq.Partition)
        assert (tree.labels[-1], tree.centroids.tolist()) == (1, [[0.5], [6.75]])

    @pytest.mark.parametrize("spec", [8, 0.25, np.eye(3)], ids=["n", "tol", "colormap"])
    @pytest.mark.parametrize("dithering", ["dither", "nodither"])
    def test_rgb2ind(self, spec, dithering):
        indices, colormap = gpumvq.rgb2ind(rgb=photo(), spec=spec, dithering=dithering)
        assert colormap[indices].shape == photo().shape

    def test_errors(self):
        bases = {"OptionError": ValueError, "InputError": ValueError, "BackendError": RuntimeError}
        for name, base in bases.items():
            assert {gpumvq.Error, base} <= set(getattr(gpumvq, name).__mro__)
        with pytest.raises(gpumvq.OptionError):
            gpumvq.quantize(photo(), 0)
        with pytest.raises(gpumvq.InputError):
            gpumvq.quantize("a.png", max_pixels=9)
        with pytest.raises(OSError, match="absent"):
            gpumvq.quantize("absent.png")


class TestCommandLine:
    @every_option
    def test_options(self, run, clip, options):
        assert run("quantize", "a.png", "-o", "out.png", *flags_for(options))[0] == 0
        assert run("video", clip, "-o", "out.gif", *flags_for(options))[0] == 0
        if not {"dither", "dither_strength", "palette"} & set(options):
            assert run("palette", "a.png", *flags_for(options))[0] == 0

    @pytest.mark.parametrize(
        ("words", "written"),
        [
            ("quantize a.png", "a-fs8.png"),
            ("quantize 64 a.png --nofs", "a-or8.png"),
            ("quantize a.png --ext _8.png --strip", "a_8.png"),
            ("quantize a.png --output a.png --force", "a.png"),
            ("quantize a.png -o a.png -f --quality 10-80", "a.png"),
            ("quantize a.png -o o.tiff", "o.tiff"),
            ("quantize a.png -o o.gif --skip-if-larger", "o.gif"),
            ("quantize photos -o small --ext .webp --skip-existing", "small/c.webp"),
            ("quantize photos a.png -o small --shared-palette", "small/a.png"),
            ("palette photos --colors 16 --output p.png --force", "p.png"),
            ("video clip.mkv --output o.gif --force --nofs --shared-palette", "o.gif"),
            ("video clip.mkv -o o.gif -f --matte ffffff --tolerance 2 --loop -1", "o.gif"),
            ("video clip.mkv -o o.gif --max-size 1.5MiB", "o.gif"),
            ("video clip.mkv -o frames/", "frames/frame_000001.png"),
            ("video photos -o o.gif", "o.gif"),
        ],
    )
    def test_flags(self, run, clip, words, written):
        assert run(*words.split())[0] == 0
        assert decoded(written).size

    def test_trimming_a_clip(self, run, clip):
        flags = "--start 0.2 --duration 0:00.2 --fps 10 --width 48"
        assert run("video", clip, "-o", "o.gif", *flags.split())[0] == 0
        frames, delays = play("o.gif")
        assert (frames.shape[1:3], delays) == ((36, 48), [100, 100])

    def test_json_records(self, run):
        record = json.loads(run("quantize", "a.png", "--json")[1])
        keys = "input output status width height colors quality backend input_bytes output_bytes"
        assert {*keys.split(), "seconds"} <= set(record)
        for words, status in (
            ("a.png --skip-existing", "skipped"),
            ("a.png -f --colors 2 --quality 90-100", "low-quality"),
            ("absent.png", "failed"),
        ):
            record = json.loads(run("quantize", "--json", *words.split())[1])
            assert record["status"] == status
        assert "error" in record
        entry = json.loads(run("palette", "a.png", "--json")[1])["colors"][0]
        assert {"hex", "rgb", "share"} <= set(entry)

    def test_exit_statuses(self, run):
        Path("poor.jpg").write_bytes(encoded(photo(), "JPEG", quality=1))
        for words, status in (
            ("doctor", 0),
            ("--version", 0),
            ("quantize --help", 0),
            ("quantize absent.png", 1),
            ("quantize a.png --colors 0", 2),
            ("quantize poor.jpg --skip-if-larger", 98),
            ("quantize a.png --colors 2 --quality 90-100", 99),
        ):
            assert run(*words.split())[0] == status

    def test_ctrl_c(self):
        source = write_movie("long.mkv", moving(500))
        with processes.start("video", source, "-o", "o.gif", "--width", 3000) as process:
            processes.wait_for(lambda: psutil.Process(process.pid).num_threads() > 2)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130

    def test_pipes(self):
        assert decoded(processes.command("quantize", "-", input=IMAGE).stdout).shape[1] == 150
        done = processes.command("quantize", "a.png", "-o", "-", "--colors=2", "--quality=90-100")
        assert (done.returncode, done.stdout) == (99, IMAGE)

    def test_scheduler(self, run):
        settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
        with LocalCluster(n_workers=1, processes=False, **settings) as cluster:
            words = "quantize", "photos", "-o", "small", "--scheduler", cluster.scheduler_address
            assert run(*words)[0] == 0
        assert decoded("small/b.png").shape == photo().shape

    def test_serve(self, monkeypatch):
        monkeypatch.setenv("GPUMVQ_TOKEN", "sesame")
        flags = (
            "--host 127.0.0.1 --port 0 --no-auth --backend native --workers 1 --max-requests 9 "
            "--max-pixels-in-flight 1e8 --max-body 1MB --max-pixels 1e6 --max-video-seconds 5 "
            "--upload-timeout 5"
        )
        with processes.start("serve", *flags.split()) as server:
            try:
                address = re.search(r"http://\S+", server.stderr.readline().decode())[0]
                with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                    assert client.get("/metrics").status_code == 401
                    token = {"Authorization": "Bearer sesame"}
                    assert client.post("/v1/quantize", content=IMAGE, headers=token).is_success
            finally:
                server.terminate()


class TestService:
    @pytest.mark.parametrize("options", OPTIONS[:-2], ids=str)
    def test_options(self, client, clip, options):
        assert client.post("/v1/quantize", params=options, content=IMAGE).is_success
        assert client.post("/v1/video", params=options, content=clip.read_bytes()).is_success
        if not {"dither", "dither_strength", "palette"} & set(options):
            assert client.post("/v1/palette", params=options, content=IMAGE).json()["colors"]

    @pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp"])
    def test_formats_and_headers(self, client, format):
        reply = client.post(f"/v1/quantize?format={format}&strip=true", files={"file": IMAGE})
        assert Image.open(io.BytesIO(reply.content)).format == format.upper()
        for name in ("Backend", "Colors", "Quality", "Time-Ms"):
            assert reply.headers[f"X-Gpumvq-{name}"]
        assert reply.headers["Server-Timing"]

    def test_video(self, client, clip):
        query = "fps=10&width=48&start=0.2&duration=0.2&loop=2&matte=fff&tolerance=2"
        reply = client.post(f"/v1/video?{query}&shared_palette=true", content=clip.read_bytes())
        assert play(io.BytesIO(reply.content))[1] == [100, 100]

    def test_other_routes(self, client):
        assert {"status", "backend", "version"} <= set(client.get("/healthz").json())
        assert "/v1/quantize" in client.get("/openapi.json").json()["paths"]
        assert "gpumvq_requests_in_flight" in client.get("/metrics").text
        assert "<html" in client.get("/").text

    def test_refusals_when_mounted_with_limits(self):
        limits = {"workers": 1, "max_requests": 9, "max_pixels_in_flight": 10**8}
        limits |= {"max_body": 10**6, "max_pixels": 20_000, "max_video_seconds": 5}
        host = FastAPI()
        host.mount("/in", create_app(backend="numpy", token=None, upload_timeout=5, **limits))
        with serving(host) as client:
            for query, body, status in (
                ("colors=0", IMAGE, 400),
                ("", encoded(photo(300, 200)), 413),
                ("", b"hello", 415),
                ("unknown=1", IMAGE, 422),
            ):
                reply = client.post(f"/in/v1/quantize?{query}", content=body)
                assert (reply.status_code, list(reply.json())) == (status, ["detail"])


ADDED_OPTIONS = [
    *({"dither": name} for name in ("atkinson", "bayer")),
    *({"posterize": grid} for grid in (2, "rgb565", "argb4444")),
    {"matte": "white"},
    {"palette": "black,white,red"},
]
SEARCH_OPTIONS = [
    *({"lossy": lossy} for lossy in (0, 45, 100)),
    *({"effort": effort} for effort in range(1, 6)),
    *({"max_size": size} for size in (20_000, "200kB", "1.5MiB")),
]


class TestSecondRelease:
    """What eeffcac added."""

    @pytest.mark.parametrize("options", [*ADDED_OPTIONS, *SEARCH_OPTIONS], ids=str)
    def test_options_everywhere(self, run, client, clip, options):
        data = gpumvq.compress(image="a.png", **options)
        assert run("quantize", "a.png", "-o", "out.png", *flags_for(options))[0] == 0
        assert Path("out.png").read_bytes() == data
        assert client.post("/v1/quantize", params=options, content=IMAGE).content == data
        gpumvq.animate(source=clip, output="out.gif", **options)
        assert play("out.gif")[0].shape[1:3] == (48, 64)

    @pytest.mark.parametrize("options", [*OPTIONS, *ADDED_OPTIONS], ids=str)
    def test_compress_takes_the_options_of_quantize(self, options):
        shown = decoded(gpumvq.compress(IMAGE, lossy=0, **options))
        np.testing.assert_array_equal(shown, gpumvq.quantize(IMAGE, **options).to_array())

    @pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp", "bmp"])
    def test_formats(self, client, format):
        data = gpumvq.compress(IMAGE, 16, format=format, strip=True)
        assert Image.open(io.BytesIO(data)).format == format.upper()
        reply = client.post(f"/v1/quantize?format={format}&colors=16", content=IMAGE)
        assert (reply.content, "X-Gpumvq-Lossy" in reply.headers) == (data, True)

    def test_dither_as_a_switch(self):
        for switch, name in ((True, "diffusion"), (False, "none")):
            results = [gpumvq.quantize(photo(), 8, dither=way) for way in (switch, name)]
            np.testing.assert_array_equal(*results)

    def test_result(self):
        result = gpumvq.quantize(photo(), 8)
        assert result.shares.sum() == pytest.approx(1)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)), result.to_array())
        np.testing.assert_array_equal(decoded(result._repr_png_()), np.asarray(result))
        result.save("out.bmp")
        assert Image.open("out.bmp").format == "BMP"

    @pytest.mark.parametrize("format", ["gif", "apng", "webp"])
    def test_animate(self, clip, format):
        images = list(map(Image.fromarray, moving(3)))
        opened = io.BytesIO(clip.read_bytes())
        for source in (clip, clip.read_bytes(), opened, moving(3), iter(moving(3)), images):
            gpumvq.animate(source, file := io.BytesIO(), 64, format=format, fps=10)
            assert len(play(file)[0]) > 1
        gpumvq.animate(["a.png", "a.png"], Path(f"slides.{format}"), fps=2)
        assert decoded(f"slides.{format}").shape == photo().shape

    def test_duration_trims_frames(self):
        gpumvq.animate(moving(10), "out.gif", fps=10, start=0.2, duration=0.3)
        assert play("out.gif")[1] == [100] * 3

    @pytest.mark.parametrize(
        "options",
        [
            {"height": 24},
            {"width": 32, "height": 32},
            {"crop": "32x24+4+2"},
            {"playback_speed": 2},
            {"bounce": True},
            {"tolerance": 0},
            {"loop": 3},
            {"format": "webp"},
        ],
        ids=str,
    )
    def test_clip_options(self, run, client, clip, options):
        gpumvq.animate(clip, file := io.BytesIO(), **options)
        reply = client.post("/v1/video", params=options, content=clip.read_bytes())
        assert reply.content == file.getvalue()
        flags = [flag.removesuffix("=True") for flag in flags_for(options)]
        assert run("video", clip, "-o", "out.gif", *flags)[0] == 0
        assert Path("out.gif").read_bytes() == file.getvalue()

    @pytest.mark.parametrize(
        "flags",
        [
            "--colours 9 --preserve --verbose",
            "-v -Q 10-80",
            "-q --floyd=0.5",
            "--quiet --ordered",
            "--map a.gpl",
            "-s 1",
            "--speed 11",
        ],
    )
    def test_flags(self, run, flags):
        assert run("palette", "a.png", "--colors", 4, "-o", "a.gpl")[0] == 0
        status, record, _ = run("quantize", "a.png", "-o", "out.png", "--json", *flags.split())
        assert (status, "lossy" in json.loads(record)) == (0, True)

    def test_a_clip_through_pipes(self, clip):
        words = "video", "-", "-o", "-", "--format", "apng"
        done = processes.command(*words, input=clip.read_bytes())
        assert len(play(io.BytesIO(done.stdout))[0]) == 10

    @pytest.mark.parametrize(
        "data",
        [
            b"JASC-PAL\n0100\n2\n228 0 43\n171 205 239\n",
            b"; paint.net\nFFE4002B\nFFABCDEF\n",
            b"id;r;g;b\n1;228;0;43\n2;171;205;239\n",
            b":root { --brand: #e4002b; --sky: rgb(171, 205, 239); }",
            b"$brand: #e4002b;\n$sky: #abcdef;\n",
            b'{"brand": "#e4002b", "sky": "#abcdef"}',
            bytes.fromhex("e4002babcdef").ljust(768, b"\0") + b"\0\2\0\0",
        ],
        ids=["jasc", "paint.net", "table", "css", "scss", "json", "act"],
    )
    def test_palette_files(self, data):
        Path("colours").write_bytes(data)
        palette = gpumvq.Quantizer(palette=Path("colours")).palette
        assert palette.tolist() == [[228, 0, 43], [171, 205, 239]]

    def test_allow_origin(self, run):
        assert "--allow-origin" in run("serve", "--help")[1]


class TestThirdRelease:
    """What 6194e41 added."""

    @pytest.mark.parametrize(
        "options",
        [
            {"background": "navy"},
            *({"png_type": name} for name in ("auto", "indexed", "indexed8")),
            *({"png_type": name, "palette": "000,fff"} for name in ("grey", "grey8")),
        ],
        ids=str,
    )
    def test_options_everywhere(self, run, client, options):
        data = gpumvq.compress("a.png", **options)
        assert run("quantize", "a.png", "-o", "out.png", *flags_for(options))[0] == 0
        assert Path("out.png").read_bytes() == data
        assert client.post("/v1/quantize", params=options, content=IMAGE).content == data

    def test_exact(self, run, client):
        data = gpumvq.compress("a.png", exact=False)
        assert run("quantize", "a.png", "-o", "out.png", "--no-exact")[0] == 0
        assert Path("out.png").read_bytes() == data
        assert client.post("/v1/quantize?exact=false", content=IMAGE).content == data

    def test_channels_first_and_like(self):
        planes = photo().transpose(2, 0, 1) / np.float32(255)
        shown = gpumvq.quantize(planes, 8, channels_first=True).to_array(like=planes)
        assert (shown.shape, shown.dtype) == (planes.shape, planes.dtype)

    def test_any_buffer(self):
        assert gpumvq.quantize(memoryview(photo()), 8).indices.shape == (100, 150)

    @pytest.mark.parametrize(
        ("options", "size", "milliseconds"),
        [
            ({"delay": 0.2}, (48, 64), 2000),
            ({"end_pause": 1}, (48, 64), 1400),
            ({"canvas": "40x40"}, (40, 40), 400),
            ({"background": "white"}, (48, 64), 400),
        ],
        ids=str,
    )
    def test_clip_options(self, run, client, clip, options, size, milliseconds):
        gpumvq.animate(clip, "a.gif", **options)
        assert run("video", clip, "-o", "b.gif", *flags_for(options))[0] == 0
        reply = client.post("/v1/video", params=options, content=clip.read_bytes())
        for file in ("a.gif", "b.gif", io.BytesIO(reply.content)):
            frames, delays = play(file)
            assert (frames.shape[1:3], sum(delays)) == (size, milliseconds)

    def test_several_files_are_frames(self, run):
        Path("d.png").write_bytes(encoded(photo()[::-1]))
        assert run("video", "a.png", "d.png", "-o", "out.gif", "--delay", "0.5,1")[0] == 0
        assert play("out.gif")[1] == [500, 1000]

    def test_animation_writer(self):
        with gpumvq.AnimationWriter(output="out.gif", fps=10, end_pause=1) as writer:
            writer.add(np.eye(8, dtype=bool))
            writer.add(frame=np.eye(8, k=1, dtype=bool), delay=0.5)
        assert play("out.gif")[1] == [100, 1500]

    def test_the_pngquant_command(self):
        program = Path(sys.executable).with_name("gpumvq-pngquant")
        subprocess.run([program, "16", "a.png"], check=True)
        assert Image.open("a-fs8.png").mode == "P"

    def test_the_hook_as_a_module(self):
        subprocess.run([sys.executable, "-m", "gpumvq.cli.hook", "a.png"], check=True)
        assert Path("a.png").stat().st_size < len(IMAGE)


STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("format", ["png", "gif", "tiff", "webp", "bmp"])
def test_files_that_6194e41_stamped_are_known(format):
    stamped = (STORED / f"stamped.{format}").read_bytes()
    assert gpumvq.compress(stamped, format=format, quality=80) == stamped


@pytest.mark.parametrize("suffix", ["gpl", "hex", "txt", "json", "png"])
@pytest.mark.parametrize(
    ("name", "colors"),
    [
        ("opaque", [[228, 0, 43], [0, 0, 0], [171, 205, 239]]),
        ("alpha", [[228, 0, 43, 255], [0, 0, 0, 0], [171, 205, 239, 128]]),
    ],
)
def test_palette_files_that_3b873c2_wrote(name, colors, suffix):
    assert gpumvq.Quantizer(palette=STORED / f"{name}.{suffix}").palette.tolist() == colors
