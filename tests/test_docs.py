"""Every example in the README and the docs runs, and what they name exists."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from tests.pictures import COFFEE, DANDELIONS, ROOT, photo
from tests.video.clips import moving, write_movie

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    found = {
        p.name: re.findall(rf"^```{language}\n(.*?)^```", p.read_text(), re.M | re.S) for p in PAGES
    }
    return [pytest.param("".join(blocks), id=name) for name, blocks in found.items() if blocks]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("samples").symlink_to(COFFEE.parent)
    Path(".venv").mkdir()
    Path(".venv/bin").symlink_to(Path(sys.executable).parent)
    Path("photos").mkdir()
    for name, width in (("photo", 150), ("photos/a", 90), ("photos/b", 120)):
        Image.fromarray(photo(width, 100)).save(f"{name}.jpg")
    write_movie("clip.mp4", moving(25), codec="mpeg4", layout="yuv420p")


def run_script(script):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        script = re.sub(r"\b(8000|8786)\b", str(listener.getsockname()[1]), script)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
    shell = subprocess.Popen(["bash", "-exc", script], env=environment, start_new_session=True)
    try:
        assert shell.wait(120) == 0
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.parametrize("code", examples("python"))
def test_python_examples(code, inputs, request):
    if "import cupy" in code:
        request.getfixturevalue("cupy")
    exec(code, {})


@pytest.mark.parametrize("script", examples("sh"))
def test_shell_examples(script, inputs):
    if "curl" in script and not shutil.which("curl"):
        pytest.skip("curl is not installed")
    run_script(script)


def test_the_readmes_first_command(inputs):
    """Its set-up is that of the test command, which has been run to get here."""
    run_script(re.search(r"\.venv/bin/gpumvq quantize .*", PAGES[0].read_text())[0])
    assert Path("small.png").stat().st_size < DANDELIONS.stat().st_size / 3
    with Image.open("small.png") as image:
        assert (image.mode, image.width) == ("P", 1200)


def test_the_readme_needs_no_activated_venv():
    blocks = re.findall(r"^```(?:ba)?sh\n(.*?)^```", PAGES[0].read_text(), re.M | re.S)
    commands = re.split(r"\n| && ", "".join(blocks).strip())
    assert all(command.startswith((".venv/bin/", "python3 -m venv")) for command in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / name).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("command", ["quantize", "palette", "video", "serve"])
def test_every_flag_is_in_the_docs(run, command):
    text = "".join(page.read_text() for page in PAGES)
    for flag in set(re.findall(r"--[a-z][a-z-]+[a-z]", run(command, "--help")[1])):
        assert flag in text or f"`{flag[2:].replace('-', '_')}`" in text, flag
