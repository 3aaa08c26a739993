"""No picture changes by accident. `python -m tests.pinned` renews the hashes."""

import json

import pytest

from tests import pinned


@pytest.mark.parametrize("name", pinned.JOBS)
def test_the_output_is_as_pinned(name):
    assert pinned.hash_of(name) == json.loads(pinned.HASHES.read_text())[name]
