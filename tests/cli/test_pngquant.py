"""A pngquant script runs with only the command's name changed."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from gpumvq.cli.parser import parse
from tests import processes
from tests.pictures import decoded, encoded, photo

PNGQUANT = shutil.which(
    "pngquant", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
LINES = [
    "a.png",
    "64 --force a.png",
    "a.png -f b.png",
    "-f 16 -- a.png b.png",
    "8 a.png -o c.png",
    "--output=c.png a.png",
    "a.png --ext .png -f",
    "--ext -new.png a.png",
    "--ext=_8.png 32 a.png b.png",
    "--nofs a.png",
    "--ordered a.png",
    "--floyd a.png",
    "--floyd=0.5 a.png",
    "--floyd=0 a.png",
    "-s1 a.png",
    "--speed 3 a.png",
    "-s 10 a.png",
    "--speed=11 a.png",
    "-Q 10-60 a.png",
    "-Q0-50 -fv a.png",
    "--quality=20- a.png",
    "--quality -80 a.png",
    "4 --quality 95-100 a.png",
    "-q --strip --posterize 2 a.png",
    "--verbose --quiet --no-force a.png",
    "--map map.png a.png",
    "-- -dash.png",
    "--skip-if-larger a.png",
    "--speed 12 a.png",
    "--posterize 5 a.png",
    "absent.png a.png",
    "a.png -o b.png",
    "--bogus a.png",
    "-o c.png a.png b.png",
]


def outcome(command, line, folder):
    folder.mkdir()
    for name in ("a.png", "b.png", "-dash.png"):
        (folder / name).write_bytes(encoded(photo(60, 40)))
    (folder / "map.png").write_bytes(encoded(photo(3, 2)))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status = command(shlex.split(line), folder)
    written = sorted(
        path.name for path in folder.iterdir() if before.get(path) != path.read_bytes()
    )
    # pngquant has a status for each kind of failure, and gpumvq has 1 and 2.
    return status if status in (0, 98, 99) else "failed", written


@pytest.mark.skipif(not PNGQUANT, reason="pngquant is not installed")
@pytest.mark.parametrize("line", LINES)
def test_the_same_status_and_files(run, tmp_path, monkeypatch, line):
    def ours(words, folder):
        monkeypatch.chdir(folder)
        return run("quantize", *words)[0]

    def theirs(words, folder):
        return subprocess.run([PNGQUANT, *words], cwd=folder, capture_output=True).returncode

    assert outcome(ours, line, tmp_path / "ours") == outcome(theirs, line, tmp_path / "theirs")


@pytest.mark.parametrize("words", [["7"], ["7", "-"], ["-", "7", "-o", "/dev/stdout"]])
def test_a_bare_count_reads_standard_input(words):
    done = processes.command("quantize", *words, input=encoded(photo()))
    assert Image.fromarray(decoded(done.stdout)).getcolors(7)


def test_speed_is_effort():
    assert [parse(["quantize", "a", f"-s{speed}"]).effort for speed in (1, 4, 6, 10)] == [
        5,
        None,
        2,
        1,
    ]


def test_quiet_and_verbose(run):
    for name in ("a.png", "b.png"):
        Path(name).write_bytes(encoded(photo(30, 20)))
    assert run("quantize", "-q", "a.png", "b.png") == (0, "", "")
    assert "b-fs8.png: " in run("quantize", "-vf", "a.png", "b.png")[2]


def test_in_place_keeps_the_owner_and_preserve_the_time(run):
    Path("a.png").write_bytes(encoded(photo()))
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown("a.png", *owner)
    os.utime("a.png", (10**9, 10**9))
    assert run("quantize", "a.png", "--ext", ".png", "-f", "--preserve")[0] == 0
    status = Path("a.png").stat()
    assert (status.st_uid, status.st_gid, status.st_mtime) == (*owner, 10**9)
    assert Image.open("a.png").mode == "P"


def test_a_mistyped_flag_gets_a_suggestion_from_its_own_command(run):
    assert "did you mean --dither?" in run("quantize", "a.png", "--ditter", "none")[2]
    assert "did you mean --fps?" in run("video", "a", "-o", "b", "--fsp=3")[2]
    assert "--fps" not in run("quantize", "a.png", "--fsp=3")[2]
    assert parse(["palette", "a", "--colours", "3"]).colors == 3


@pytest.mark.parametrize("command", ["quantize", "palette", "video", "serve"])
def test_help_has_examples_that_parse_and_every_default(run, command):
    from gpumvq.cli.parser import command_parser

    examples = run(command, "--help")[1].partition("examples:")[2].split("gpumvq")[1:]
    assert [parse(example.split()).command for example in examples] == [command] * max(
        1, len(examples)
    )
    for action in command_parser(command)._actions:
        if action.option_strings and action.nargs != 0 and not action.required:
            assert "(default" in action.help, action.option_strings


def test_wildcards_are_expanded_on_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a[1].png", "b.png", "c.jpg"):
        Path(name).touch()
    monkeypatch.setattr(sys, "platform", "win32")
    assert parse(["quantize", "*.png", "a[1].*", "absent*"]).inputs == [
        "a[1].png",
        "b.png",
        "a[1].png",
        "absent*",
    ]
