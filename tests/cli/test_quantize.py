import json
import sys
from pathlib import Path

import pytest
from PIL import Image

import gpumvq
from tests import processes
from tests.io import profiles
from tests.pictures import blurred, colors_in, decoded, disc, encoded, gap, noise, photo, png


@pytest.fixture(autouse=True)
def source(tmp_path):
    (tmp_path / "in.png").write_bytes(encoded(photo()))
    return tmp_path / "in.png"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--colors 9 --nofs --space srgb", {"colors": 9, "dither": "none", "space": "srgb"}),
        ("--dither ordered --dither-strength .5", {"dither": "ordered", "dither_strength": 0.5}),
        ("--method tree --bins 100 --backend numpy", {"method": "tree", "bins": 100}),
        ("--keep 00ff00 --keep 00f --colors 8", {"keep": ["0f0", "00f"], "colors": 8}),
        ("--palette 000,fff", {"palette": ["000", "fff"]}),
        ("--lossy 60 --effort 2", {"lossy": 60, "effort": 2}),
        ("--max-size 5kB", {"max_size": 5000}),
        ("--quality 40-70", {"quality": 70}),
    ],
)
def test_it_gives_the_librarys_bytes(run, flags, options):
    assert run("quantize", "in.png", "-o", "out.png", *flags.split())[0] == 0
    assert Path("out.png").read_bytes() == gpumvq.compress(photo(), **options)


def test_a_file_is_replaced_only_with_force(run):
    Path("out.png").write_text("earlier")
    Path("out.png").chmod(0o600)
    status, _, errors = run("quantize", "in.png", "-o", "out.png")
    assert (status, Path("out.png").read_text()) == (1, "earlier")
    assert "--force" in errors
    assert run("quantize", "in.png", "-o", "out.png", "-f")[0] == 0
    assert decoded("out.png").shape == photo().shape
    assert Path("out.png").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("absent.png -o out.png", 1, "No such file"),
        ("in.png -o absent/out.png", 1, "no such folder"),
        ("in.png -o out.jpg", 2, "cannot hold"),
        ("in.png -o out.gif --colors 300", 1, "GIF cannot hold"),
        ("in.png --colors 0", 2, "colors must"),
        ("in.png --dither floyd", 2, "dither must"),
        ("in.png --quality 90-20", 2, "MIN"),
        ("in.png --palette absent.gpl", 1, "absent.gpl"),
        ("in.png --max-pixels 1e3", 1, "too large"),
    ],
)
def test_an_error_names_its_cause_and_writes_nothing(run, tmp_path, source, words, status, cause):
    found = run("quantize", *words.split())
    assert (found[0], list(tmp_path.iterdir())) == (status, [source])
    assert cause in found[2]


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("", "in-fs8.png"),
        ("--nofs", "in-or8.png"),
        ("--ext _8.png", "in_8.png"),
        ("--ext .gif", "in.gif"),
    ],
)
def test_pngquants_names_and_leading_number(run, words, name):
    assert run("quantize", 7, "in.png", *words.split())[0] == 0
    assert len(colors_in(decoded(name))) == 7


def test_an_ending_may_begin_with_a_dash(run):
    assert run("quantize", "in.png", "--ext", "-new.png")[0] == 0
    assert Path("in-new.png").exists()


def test_pngquants_exit_codes(run):
    assert run("quantize", "in.png", "-o", "out.png", "--colors", 4, "--quality", "90-100")[0] == 99
    Path("small.jpg").write_bytes(encoded(photo(), "JPEG", quality=5))
    assert run("quantize", "small.jpg", "-o", "out.png", "--skip-if-larger")[0] == 98
    assert not Path("out.png").exists()


def test_standard_input_and_output():
    done = processes.command("quantize", "-", "--colors", 8, input=encoded(photo()))
    assert done.stdout == gpumvq.compress(photo(), 8)
    done = processes.command("quantize", "-", input=b"hello")
    assert (done.returncode, done.stdout) == (1, b"")
    assert done.stderr.startswith(b"gpumvq: error: standard input: the file is not an image")


def test_strip_gives_plain_srgb(run):
    data = encoded(photo(), icc_profile=profiles.WIDE, dpi=(300, 300))
    Path("in.png").write_bytes(data)
    run("quantize", "in.png", "-o", "out.png", "--strip")
    assert not Image.open("out.png").info
    assert gap(blurred(decoded("out.png")), blurred(profiles.as_viewed(data))).mean() < 1.5


def test_a_huge_file_is_refused_from_its_header(tmp_path):
    (tmp_path / "huge.png").write_bytes(png(30000, 20000, 8, 2, bytes(10**7)))
    megabytes, errors = processes.peak_megabytes("quantize", tmp_path / "huge.png")
    assert "30000×20000" in errors
    assert megabytes < 200


def test_a_phone_photo_of_200_megapixels(tmp_path):
    Image.fromarray(photo()).resize((16320, 12240), Image.NEAREST).save(tmp_path / "big.jpg")
    done = processes.command("quantize", tmp_path / "big.jpg", "--json", "--colors", 16)
    assert (done.returncode, json.loads(done.stdout)["width"]) == (0, 16320)
    assert b"warning" not in done.stderr.lower()


class TestPalette:
    @pytest.mark.parametrize("suffix", ["gpl", "hex", "txt", "json", "png"])
    @pytest.mark.parametrize("pixels", [photo(), disc()], ids=["opaque", "alpha"])
    def test_what_it_writes_reads_back(self, run, source, suffix, pixels):
        source.write_bytes(encoded(pixels))
        _, output, _ = run("palette", "in.png", "--colors", 9, "-o", f"p.{suffix}", "--json")
        colors = [entry["rgb"] for entry in json.loads(output)["colors"]]
        assert len(colors) == 9
        assert gpumvq.Quantizer(palette=f"p.{suffix}").palette.tolist() == colors

    def test_shares_cover_all_the_images(self, run):
        for name, color, height in (("a.png", "red", 10), ("b.png", "blue", 30)):
            Image.new("RGB", (10, height), color).save(name)
        assert run("palette", "a.png", "b.png")[1].split() == [
            "#0000ff",
            "75.00%",
            "#ff0000",
            "25.00%",
        ]

    def test_a_terminal_gets_swatches(self, source, monkeypatch):
        monkeypatch.delenv("NO_COLOR", raising=False)
        assert processes.on_terminal("palette", source, "--colors", 2).count("\x1b[48;2;") == 2


def test_doctor_says_what_works_and_how_to_fix_the_rest(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, output, _ = run("doctor")
    lines = {line.split()[0]: line for line in output.splitlines() if line}
    assert status == 0
    assert "pip install" in lines["cuda"]
    assert all("works" in lines[name] for name in ("native", "video", "service", "dask", "heic"))


def test_doctor_finds_an_extra_that_imports_but_does_not_work(run, monkeypatch):
    monkeypatch.setattr("av.open", lambda file: None)
    assert "video   installed, but fails" in run("doctor")[1]


def test_a_full_disk_leaves_the_earlier_file(tmp_path, source):
    source.write_bytes(encoded(noise(200, 200, 3)))
    (tmp_path / "out.png").write_text("earlier")
    words = "quantize", source, "-o", tmp_path / "out.png", "-f"
    done = processes.command(*words, preexec_fn=processes.disk_full_at(5000))
    assert done.returncode == 1
    assert b"out.png: File too large" in done.stderr
    assert (tmp_path / "out.png").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
