"""What people who write Python expect of a library."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import gpumvq
from gpumvq import machine
from tests.pictures import assert_same, decoded, encoded, noise, photo


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_an_image_may_be_a_files_bytes(kind):
    assert_same(gpumvq.quantize(kind(encoded(photo())), 8), gpumvq.quantize(photo(), 8))


def test_a_result_has_shares_is_an_array_and_shows_in_a_notebook():
    result = gpumvq.quantize(np.uint8([[0, 255, 255, 255, 255]]))
    assert result.shares.tolist() == [0.2, 0.8]
    np.testing.assert_array_equal(np.asarray(result), result.to_array(), strict=True)
    np.testing.assert_array_equal(decoded(result._repr_png_()), result.to_array())


def test_a_pickle_is_about_the_size_of_its_indices():
    result = gpumvq.quantize(photo())
    data = pickle.dumps(result)
    assert len(data) < 1.15 * result.indices.nbytes
    assert_same(pickle.loads(data), result)
    assert pickle.loads(data).quality == result.quality


def test_a_quantizer_says_what_is_not_default():
    assert repr(gpumvq.Quantizer(16, dither=False)) == "Quantizer(colors=16, dither='none')"
    assert "fitted" in repr(gpumvq.Quantizer().fit([photo()]))


@pytest.mark.parametrize(("switch", "name"), [(True, "diffusion"), (False, "none")])
def test_dither_takes_true_and_false(switch, name):
    assert_same(
        gpumvq.quantize(photo(), 8, dither=switch), gpumvq.quantize(photo(), 8, dither=name)
    )


def test_a_list_of_pixels_is_warned_of():
    with pytest.warns(UserWarning, match=r"pixels\[None\]") as caught:
        assert gpumvq.quantize(noise(50, 3)).indices.shape == (50, 3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "several", [noise(2, 5, 5, 3), [photo(), photo()], ["a.png"]], ids=["batch", "list", "paths"]
)
def test_several_images_get_the_call_to_use(several):
    with pytest.raises(gpumvq.InputError, match=r"gpumvq.quantize\(image\) for image in images"):
        gpumvq.quantize(several)


_PROGRAM = """
import numpy as np
import gpumvq
from typing_extensions import assert_type

result = gpumvq.quantize(image="a.png", colors=16, dither=False, keep=["white", (1, 2, 3)])
assert_type(result.quality, int)
assert_type(result.shares, np.typing.NDArray[np.float64])
assert_type(gpumvq.compress(np.zeros((4, 4, 3)), 8, max_size="9kB", format="gif"), bytes)
assert_type(gpumvq.Quantizer(8, space="srgb").quantize(b""), gpumvq.Result)
gpumvq.animate([np.zeros((4, 4, 3))], "a.gif", fps=10)
gpumvq.quantize("a.png", dither="floyd")  # type: ignore[arg-type]
gpumvq.quantize(3)  # type: ignore[arg-type]
gpumvq.Quantizer(colours=3)  # type: ignore[call-arg]
gpumvq.quantise  # type: ignore[attr-defined]
"""


def test_a_users_program_passes_mypy_against_the_installed_package(tmp_path):
    """Each ignore must be needed, so the mistakes are caught too."""
    (tmp_path / "program.py").write_text(_PROGRAM)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "program.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "max 100000"}, None),
        ({"cpu.max": "50000 100000"}, 1),
        ({"own": "0::/a/b", "a/cpu.max": "150000 100000", "a/b/cpu.max": "900000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_cores_follow_a_containers_quota(tmp_path, monkeypatch, files, quota):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUP", tmp_path / "own")
    monkeypatch.setattr(machine, "_quota", machine._quota.__wrapped__)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores() == (quota or 64)
