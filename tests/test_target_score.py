"""`score=` writes the smallest file that it finds to reach a score."""

import json
from pathlib import Path

import pytest
from PIL.PngImagePlugin import PngInfo

import gpumvq
from benchmarks import drawn
from tests.pictures import decoded, disc, encoded, noise, photo

IMAGES = {"photo": photo(400, 300), "icon": disc(48), "chart": drawn.heat_map().pixels}


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize("target", [60, 80])
def test_it_lands_just_above(name, target):
    data = gpumvq.compress(IMAGES[name], score=target)
    assert target <= gpumvq.score(IMAGES[name], data) < target + 5
    assert gpumvq.compress(data, score=target) == data
    assert len(gpumvq.compress(IMAGES[name], score=target - 20)) < len(data)


def test_an_icon_that_fits_the_palette_shrinks_too():
    exact = gpumvq.compress(disc(48))
    data = gpumvq.compress(exact, score=90)
    assert len(data) < 0.85 * len(exact)
    assert gpumvq.score(exact, data) >= 90
    assert gpumvq.score(exact, gpumvq.compress(exact, score=100)) == 100


def test_a_score_out_of_reach_gives_the_best_and_says_so():
    with pytest.warns(UserWarning, match="99 is out of reach; the best is") as said:
        data = gpumvq.compress(photo(), 16, score=99)
    reached = gpumvq.score(photo(), data)
    assert f"{reached:.1f}" in str(said[0].message)
    assert reached >= gpumvq.score(photo(), gpumvq.compress(photo(), 16))


def test_an_image_too_small_to_score_keeps_its_look():
    pixels = noise(3, 5, 3)
    assert abs(decoded(gpumvq.compress(pixels, score=90)).astype(int) - pixels).max() < 30


def test_every_back_end_and_thread_count_gives_the_same_file(backend):
    expected = gpumvq.compress(photo(60, 40), score=80, backend="native", threads=1)
    assert gpumvq.compress(photo(60, 40), score=80, backend=backend, threads=3) == expected


@pytest.mark.parametrize("other", [{"lossy": 0}, {"quality": 80}, {"max_size": 900}], ids=str)
def test_it_goes_with_no_other_target(other):
    with pytest.raises(gpumvq.OptionError, match="score and"):
        gpumvq.compress(photo(), score=90, **other)


def test_the_command_reports_the_score(run):
    Path("a.png").write_bytes(encoded(photo()))
    _, record, summary = run("quantize", "a.png", "-o", "b.png", "--score", 80, "--json")
    reached = gpumvq.score("a.png", "b.png")
    assert json.loads(record)["score"] == pytest.approx(reached, abs=0.01)
    assert f"score {json.loads(record)['score']:.1f}" in summary


def test_much_metadata_is_pointed_out_once(run):
    text = PngInfo()
    text.add_text("Comment", "words " * 300)
    for name in ("a.png", "b.png"):
        Path(name).write_bytes(encoded(disc(24), pnginfo=text))
    assert run("quantize", "a.png", "b.png")[2].count("--strip") == 1
    assert "--strip" not in run("quantize", "a.png", "b.png", "-f", "--strip")[2]
