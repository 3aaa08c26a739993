"""A program that uses gpumvq ends without an abort, a traceback, a thread or a stray file."""

import gc
import shlex
import subprocess
import sys
import threading

import numpy as np
import pytest

import gpumvq
from tests.pictures import encoded, noise, photo
from tests.processes import COMMAND, wait_for
from tests.video.clips import play

START = """
import itertools, threading, time, numpy as np, gpumvq
pixels = np.random.default_rng(0).integers(0, 256, (600, 800, 3), np.uint8)
def for_ever(work):
    work()
    threading.Thread(target=lambda: [work() for _ in itertools.count()], daemon=True).start()
    time.sleep(0.1)
"""
ENDINGS = {
    "quantize": "for_ever(lambda: gpumvq.quantize(pixels))",
    "compress": "for_ever(lambda: gpumvq.compress(pixels))",
    "gif": "w = gpumvq.AnimationWriter('a.gif').__enter__(); w.add(pixels); w.add(~pixels)",
    "folder": "w = gpumvq.AnimationWriter('a/').__enter__(); w.add(pixels); time.sleep(0.3)",
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_exit_in_the_middle_of_work(tmp_path, ending):
    line = [sys.executable, "-c", START + ENDINGS[ending]]
    done = subprocess.run(line, capture_output=True, cwd=tmp_path, timeout=60)
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (0, b"", [])


@pytest.mark.parametrize("output", ["a.gif", "frames/"])
def test_a_dropped_writer_leaves_nothing(tmp_path, output):
    before = set(threading.enumerate())
    writer = gpumvq.AnimationWriter(f"{tmp_path}/{output}").__enter__()
    for seed in range(8):
        writer.add(noise(20, 20, 3, seed=seed))
    del writer
    gc.collect()
    wait_for(lambda: set(threading.enumerate()) <= before, 10)
    assert not list(tmp_path.iterdir())


def test_add_repeats_its_error(tmp_path):
    with gpumvq.AnimationWriter(tmp_path / "a.gif", delay=[0.5]) as writer:
        writer.add(photo())
        for _ in range(2):
            with pytest.raises(gpumvq.OptionError, match="more frames"):
                writer.add(photo())
    assert play(tmp_path / "a.gif")[1] == [500]


@pytest.mark.parametrize("output", ["a.gif", "frames/"])
def test_a_relative_output_survives_a_change_of_folder(tmp_path, monkeypatch, output):
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path)
    with gpumvq.AnimationWriter(output) as writer:
        monkeypatch.chdir("other")
        writer.add(np.eye(4, dtype=bool))
    assert (tmp_path / output).exists()
    assert not list((tmp_path / "other").iterdir())


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("quantize a.png -q >&-", 0, ""),
        ("quantize a.png 2>&-", 0, ""),
        ("quantize a.png -q <&-", 0, ""),
        ("video a.png -o a.gif >&- 2>&- <&-", 0, ""),
        ("quantize missing.png 2>&-", 1, ""),
        ("quantize a.png -o - >&-", 1, "gpumvq: error: standard output is closed\n"),
        ("palette a.png >&-", 1, "gpumvq: error: standard output is closed\n"),
        ("quantize - -o b.png <&-", 1, "gpumvq: error: standard input is closed\n"),
    ],
)
def test_closed_standard_streams(tmp_path, line, status, said):
    (tmp_path / "a.png").write_bytes(encoded(photo()))
    line = f"{shlex.join(COMMAND)} {line}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (status, said, "")
    assert len(list(tmp_path.iterdir())) == 1 + (status == 0)
