"""The plan says whether the search runs, how hard it works, and what it may change."""

import pytest

from gpumvq.options import LOSSY, CompressOptions
from gpumvq.search.plan import ImageTraits, Parse, plan_for

SMALL_PHOTO = {"format": "png", "colors": 256, "pixels": 500_000, "packs_freely": True}


def plan(traits=(), **options):
    return plan_for(CompressOptions(**options), ImageTraits(**SMALL_PHOTO | dict(traits)))


@pytest.mark.parametrize(
    ("traits", "effort", "parse"),
    [
        ({}, 3, Parse.SEGMENTS),
        ({"pixels": 12_000_000}, 2, Parse.TOKENS),
        ({"pixels": 12_000_000, "packs_freely": False}, 2, Parse.SEGMENTS),
        ({"pixels": 12_000_000, "flat_share": 0.9}, 3, Parse.SEGMENTS),
        ({"pixels": 1000}, 3, Parse.SEGMENTS),
        ({"format": "gif"}, 3, Parse.LZW),
        ({"format": "webp", "is_clip": True}, 3, Parse.SEGMENTS),
    ],
    ids=str,
)
def test_the_image_decides_the_effort_and_the_parse(traits, effort, parse):
    found = plan(traits)
    assert (found.effort, found.parse, found.lossy) == (effort, parse, LOSSY)


@pytest.mark.parametrize(
    "options",
    [{"dither": "ordered"}, {"palette": "000,fff"}, {"space": "srgb"}, {"method": "tree"}],
)
def test_pixels_that_were_asked_for_are_searched_only_on_request(options):
    assert (plan(**options).lossy, plan(lossy=20, **options).lossy) == (0, 20)


@pytest.mark.parametrize("traits", [{"format": "bmp"}, {"colors": 257}])
def test_no_search_runs_where_it_could_save_nothing(traits):
    assert plan(traits, lossy=50).lossy == plan(lossy=50, effort=1).lossy == 0


def test_a_palette_that_others_rely_on_does_not_move():
    assert plan().moves_palette
    assert not plan({"is_shared": True}).moves_palette
    assert not plan(posterize=2).moves_palette
