"""`score` agrees with the ssimulacra2 package."""

import io

import numpy as np
import pytest
from ssimulacra2 import compute_ssimulacra2

import gpumvq
from gpumvq import _native, backends
from tests.pictures import disc, encoded, noise, over, photo


def reference(source, other):
    return compute_ssimulacra2(io.BytesIO(encoded(source)), io.BytesIO(encoded(other)))


@pytest.mark.parametrize(
    "size", [(8, 8), (15, 40), (33, 17), (64, 64), (131, 203), (401, 290)], ids=str
)
@pytest.mark.parametrize("colors", [3, 24, 256])
def test_it_agrees_with_the_package(size, colors):
    source = photo(*size)
    other = gpumvq.quantize(source, colors).to_array()
    assert gpumvq.score(source, other) == pytest.approx(reference(source, other), abs=0.05)


def test_one_level_in_one_pixel():
    other = photo().copy()
    other[50, 50, 1] += 1
    assert gpumvq.score(photo(), other) == pytest.approx(reference(photo(), other), abs=0.05)
    assert gpumvq.score(photo(), encoded(photo())) == 100


def test_with_alpha_the_worse_page_counts():
    other = gpumvq.quantize(disc(), 12)
    on_pages = [
        reference(
            *(np.rint(over(image, page)).astype(np.uint8) for image in (disc(), other.to_array()))
        )
        for page in (26, 230)
    ]
    assert gpumvq.score(disc(), other) == pytest.approx(min(on_pages), abs=0.05)


def test_it_depends_on_no_thread_count_or_vector_instructions(instructions):
    pair = photo(300, 400), noise(400, 300, 3) // 16 + photo(300, 400) // 2
    found = backends.cpu(3).score(*pair)
    _native.limit_vector_level(0)
    assert backends.cpu(1).score(*pair) == found


@pytest.mark.parametrize(
    ("pair", "cause"), [((photo(), photo(9, 9)), "one size"), ((photo(7, 20),) * 2, "at least 8")]
)
def test_what_cannot_be_scored_is_refused(pair, cause):
    with pytest.raises(gpumvq.InputError, match=cause):
        gpumvq.score(*pair)
