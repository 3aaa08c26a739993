import pytest

import gpumvq
from gpumvq.cli import early, main
from gpumvq.io.reading import early as reading
from tests.pictures import encoded, photo


@pytest.fixture(autouse=True)
def _in_a_folder_with_two_photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.png").write_bytes(encoded(photo(64, 48)))
    (tmp_path / "b.png").write_bytes(encoded(photo(32, 24)))


@pytest.mark.parametrize("flags", ["", "-o out.png -f", "--colors 16"])
def test_one_file_is_decoded_before_the_words_are_parsed(flags):
    assert early.before_parsing(["quantize", "a.png", *flags.split()]).take().width == 64


@pytest.mark.parametrize(
    "words",
    [
        "quantize",
        "quantize --help",
        "quantize a.png b.png",
        "quantize a.png --max-pixels 10",
        "quantize a.png --max-pixels=10",
        "quantize a.png -f --width 10",
        "palette a.png",
    ],
)
def test_nothing_is_decoded_on_a_doubtful_guess(words):
    assert early.before_parsing(words.split()) is None


def test_a_right_guess_is_not_decoded_again(monkeypatch):
    reads = []
    read_stream = reading.read_stream
    monkeypatch.setattr(reading, "read_stream", lambda *all: reads.append(1) or read_stream(*all))
    assert main(["quantize", "a.png", "-q"]) == 0
    assert len(reads) == 1


def test_a_wrong_guess_changes_no_file(tmp_path):
    assert main(["quantize", "a.png", "-o", "out", "b.png", "-q"]) == 0
    for name in ("a.png", "b.png"):
        assert (tmp_path / "out" / name).read_bytes() == gpumvq.compress(name)
