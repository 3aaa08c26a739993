"""gpumvq-pngquant beside the real one, and under programs that call it; and the pre-commit hook."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from gpumvq.io.png_chunks import chunk
from tests.pictures import ROOT, decoded, disc, encoded, photo

SCRIPTS = Path(sys.executable).parent
APNG = encoded(photo(), save_all=True, append_images=[Image.fromarray(photo()[::-1])])


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture
def call(tmp_path):
    """Runs a program in tmp_path, where `pngquant` is a link to gpumvq-pngquant."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/pngquant").symlink_to(SCRIPTS / "gpumvq-pngquant")
    path = os.pathsep.join([str(tmp_path / "bin"), os.environ["PATH"]])

    def call(*words, input=b"", **variables):
        env = os.environ | {"PATH": path} | variables
        return subprocess.run(words, cwd=tmp_path, env=env, input=input, capture_output=True)

    return call


@pytest.mark.parametrize(
    "line",
    [
        "a.png",
        "16 -s 10 --strip -- a.png",
        "--nofs a.png",
        "--floyd=0.5 --ext=-new.png a.png",
        "-f -Q -50 a.png",
        "--output plain a.png",
        "-",
        "16",
        "-Q 99-100 a.png",
        "-Q 99-100 -",
        "--skip-if-larger dot.png",
        "-o dot.png a.png",
        "-o no/folder.png a.png",
        "missing.png a.png",
        "text.png",
        "",
        "-f",
        "--bogus a.png",
        "-Q 90-10 a.png",
        "-s 12 a.png",
        "300 a.png",
        "--posterize 9 a.png",
        "-o b.png a.png dot.png",
        "-o b.png --ext .png a.png",
        "--colors 16 a.png",
        "--colors=16 8 a.png",
        "--colors 1 a.png",
        "--colors 16",
        "--nofs --floyd=0.5 a.png",
        "--floyd=0.5 --nofs a.png",
        "--floyd=0 a.png",
        "moving.png",
    ],
)
def test_it_does_as_pngquant_does(call, tmp_path, line):
    files = {"a.png": encoded(photo()), "dot.png": encoded(photo(1, 1)[:, :, 0]), "text.png": b"hi"}
    files["moving.png"] = APNG
    outcomes = []
    for program in (SCRIPTS / "pngquant", "pngquant"):
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        done = call(program, *line.split(), input=files["a.png"])
        written = [path for path in tmp_path.iterdir() if path.name not in (*files, "bin")]
        assert all(Image.open(path).mode == "P" for path in written)
        outcomes.append((done.returncode, done.stdout[:4], bool(done.stderr), written))
        assert b"Traceback" not in done.stderr
        for path in written:
            path.unlink()
    assert outcomes[1] == outcomes[0]


def test_a_file_that_does_not_shrink_is_skipped_with_98(call, tmp_path):
    (tmp_path / "a.png").write_bytes(call("pngquant", "-", input=encoded(photo())).stdout)
    for program in (SCRIPTS / "pngquant", "pngquant"):
        assert call(program, "--skip-if-larger", "a.png").returncode == 98


def test_an_animation_is_not_replaced_by_its_first_frame(call, tmp_path):
    (tmp_path / "a.png").write_bytes(APNG)
    assert call("pngquant", "--ext", ".png", "-f", "a.png").returncode == 0
    assert (tmp_path / "a.png").read_bytes() == APNG


def test_its_version_is_pngquants_and_then_its_own(call):
    assert call("pngquant", "--version").stdout.startswith(b"3.0.3 (gpumvq ")


@needs("ocrmypdf")
def test_under_ocrmypdf(call, tmp_path):
    (tmp_path / "scan.png").write_bytes(encoded(photo(600, 400), dpi=(150, 150)))
    common = "ocrmypdf", "--tesseract-timeout", "0", "--output-type", "pdf", "scan.png"
    for level in "03":
        done = call(*common, "--optimize", level, f"{level}.pdf")
        assert done.returncode == 0, done.stderr
    assert shrinks(tmp_path, "0.pdf", "3.pdf")


def shrinks(folder, before, after):
    return (folder / after).stat().st_size < 0.6 * (folder / before).stat().st_size


def test_under_the_optimize_plugin_of_mkdocs_material(call, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text("![](a.png)")
    (tmp_path / "docs/a.png").write_bytes(encoded(photo(300, 200)))
    (tmp_path / "mkdocs.yml").write_text("site_name: a\ntheme: material\nplugins: [optimize]\n")
    done = call(sys.executable, "-m", "mkdocs", "build")
    assert done.returncode == 0, done.stderr
    assert shrinks(tmp_path, "docs/a.png", "site/a.png")


@needs("git")
def test_the_pre_commit_hook(call, tmp_path, tmp_path_factory):
    home = tmp_path_factory.mktemp("hook")
    for name in ("pyproject.toml", ".pre-commit-hooks.yaml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, home)
    for name in ("gpumvq", "kernels"):
        shutil.copytree(ROOT / name, home / name, ignore=shutil.ignore_patterns("__pycache__"))
    author = "-c", "user.name=test", "-c", "user.email=test@localhost"
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "hook"], ["tag", "v1"]):
        assert call("git", "-C", home, *words).returncode == 0

    moving = APNG[:33] + chunk(b"tEXt", b"Comment\0IDAT") + APNG[33:]
    kept = {"tiny.png": encoded(photo(20, 20), optimize=True), "moving.png": moving}
    kept["jpeg.png"] = encoded(photo(), "JPEG", quality=100)
    shrunk = {"a photo.png": encoded(photo()), "ICON.PNG": encoded(disc())}
    for name, data in (kept | shrunk).items():
        (tmp_path / name).write_bytes(data)
    config = f"repos: [{{repo: '{home.as_uri()}', rev: v1, hooks: [{{id: gpumvq}}]}}]"
    (tmp_path / ".pre-commit-config.yaml").write_text(config)
    call("git", "init")
    (tmp_path / "queue.py").write_text("raise SystemExit('a module of the user was imported')")
    # It is installed without a compiler or an index, and borrows these packages.
    variables = {
        "PRE_COMMIT_HOME": str(tmp_path_factory.mktemp("cache")),
        "PYTHONPATH": os.pathsep.join(site.getsitepackages()),
        "SKBUILD_WHEEL_CMAKE": "false",
        "PIP_NO_INDEX": "1",
        "PIP_NO_DEPS": "1",
        "PIP_IGNORE_INSTALLED": "1",
        "PIP_NO_BUILD_ISOLATION": "0",
    }
    for expected in (b"files were modified by this hook", b"Passed"):
        call("git", "add", ".")
        done = call(SCRIPTS / "pre-commit", "run", **variables)
        assert expected in done.stdout, done.stdout
    assert done.returncode == 0
    for name, data in shrunk.items():
        assert (tmp_path / name).stat().st_size < 0.7 * len(data)
        assert decoded(tmp_path / name).shape == decoded(data).shape
    assert all((tmp_path / name).stat().st_size <= len(data) for name, data in kept.items())
    assert all((tmp_path / name).read_bytes() == kept[name] for name in ("moving.png", "jpeg.png"))
