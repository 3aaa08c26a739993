import json
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

import gpumvq
from gpumvq.batch import local
from tests import processes
from tests.pictures import decoded, encoded, landscape, photo


def fill(folder, names, pixels=None):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(
            encoded(np.roll(photo() if pixels is None else pixels, number, 0))
        )


def contents(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


def test_a_tree_is_mirrored_whatever_its_names(run, tmp_path):
    names = ["a.png", "deep/er/猫 [1].png", "-rf.png", "line\nbreak.png", os.fsdecode(b"\xff.png")]
    fill(tmp_path / "in", names)
    Path("in/notes.txt").write_text("not an image")
    status, output, errors = run("quantize", "in", "-o", "out", "--json")
    records = [json.loads(line) for line in output.splitlines()]
    assert (status, sorted(contents("out"))) == (0, sorted(names))
    assert [r["output_bytes"] for r in records] == [
        Path(r["output"]).stat().st_size for r in records
    ]
    assert "5 written" in errors
    assert "saved" in errors


def test_a_bad_file_is_named_and_the_rest_go_on(run, tmp_path):
    fill(tmp_path / "in", ["a.png", "c.png"])
    Path("in/b.png").write_bytes(encoded(photo())[:999])
    status, _, errors = run("quantize", "in", "-o", "out")
    assert (status, sorted(contents("out"))) == (1, ["a.png", "c.png"])
    assert "b.png: the PNG file is damaged or truncated" in errors


@pytest.mark.parametrize("words", ["in -o out", "in/a.png in/sub/a.png -o out", "in -o in -f"])
def test_clashing_outputs_are_caught_before_anything_is_written(run, tmp_path, words):
    fill(tmp_path / "in", ["0.png", "a.png", "a.jpg", "sub/a.png"])
    before = contents(tmp_path)
    status, _, errors = run("quantize", *words.split())
    assert (status, contents(tmp_path)) == (2, before)
    assert "a.png" in errors


def test_a_shared_palette_is_the_same_on_a_rerun(run, tmp_path):
    fill(tmp_path / "in", ["a.png"])
    fill(tmp_path / "in", ["b.png"], landscape(90, 60))
    run("quantize", "in", "-o", "out", "--shared-palette", "--colors", 32)
    assert Image.open("out/a.png").getpalette() == Image.open("out/b.png").getpalette()
    before = contents("out")
    Path("out/b.png").unlink()
    run("quantize", "in", "-o", "out", "--shared-palette", "--colors", 32, "--skip-existing")
    assert contents("out") == before


def test_the_pixels_in_memory_are_bounded(run, tmp_path, monkeypatch):
    fill(tmp_path / "in", [f"{n}.png" for n in range(12)])
    running, most, process = [], [], local.process

    def watched(job, *rest):
        running.append(job)
        most.append(len(running))
        record = process(job, *rest)
        running.remove(job)
        return record

    monkeypatch.setattr(local, "process", watched)
    monkeypatch.setattr(local, "JOBS_PER_FORK", 99)  # threads, so that this one can watch
    monkeypatch.setattr(local, "PIXELS_IN_FLIGHT", 2 * 150 * 100)
    assert run("quantize", "in", "-o", "out", "--threads", 6)[0] == 0
    assert max(most) == 2


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_after_a_kill_a_rerun_finishes_what_was_left(run, tmp_path, stop):
    fill(tmp_path / "in", [f"{n}.png" for n in range(48)], photo(450, 300))
    inputs = contents("in")
    with processes.start("quantize", "in", "-o", "out", "--threads", 2) as process:
        processes.wait_for(lambda: Path("out/1.png").exists())
        workers = psutil.Process(process.pid).children()
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()  # it ends when the workers have too
    assert workers
    early = {name: data for name, data in contents("out").items() if not name.startswith(".")}
    assert 0 < len(early) < 48
    assert run("quantize", "in", "-o", "out", "--skip-existing")[0] == 0
    assert early.items() <= contents("out").items()
    assert contents("in") == inputs
    for name in inputs:
        assert decoded(f"out/{name}").shape == (300, 450, 3)
    assert Path("out/47.png").read_bytes() == gpumvq.compress("in/47.png")


def test_on_a_full_disk_every_output_is_whole_or_absent(tmp_path):
    fill(tmp_path / "in", ["large.png"])
    fill(tmp_path / "in", ["small.png"], photo(20, 20))
    words = "quantize", tmp_path / "in", "-o", tmp_path / "out"
    done = processes.command(*words, preexec_fn=processes.disk_full_at(4000))
    assert (done.returncode, list(contents(tmp_path / "out"))) == (1, ["small.png"])
    assert decoded(tmp_path / "out/small.png").shape == (20, 20, 3)


def test_a_terminal_shows_progress(tmp_path):
    fill(tmp_path / "in", ["a.png", "b.png"])
    assert "/2 files" in processes.on_terminal("quantize", tmp_path / "in", "-o", tmp_path / "out")
