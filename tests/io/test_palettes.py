import pytest
from PIL import Image

import gpumvq
from tests.pictures import encoded

COLORS = [[228, 0, 43], [0, 0, 0], [171, 205, 239]]
TEXTS = {
    "hex": "#e4002b\n\n000000\n  #ABCDEF  \n",
    "gimp": "GIMP Palette\nName: Thé\nColumns: 4\n#\n228   0  43\tRed\n0 0 0\n\n171 205 239 B 2\n",
    "json": '["#e4002b", [0, 0, 0],\n{"hex": "ABCDEF"}]',
    "jasc": "JASC-PAL\n0100\n3\n228 0 43\n0 0 0\n171 205 239\n",
    "paint.net": "; paint.net Palette File\nFFE4002B\nFF000000\nFFABCDEF\n",
}


def palette_of(tmp_path, data):
    (tmp_path / "colours").write_bytes(data)
    return gpumvq.Quantizer(palette=tmp_path / "colours").palette.tolist()


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(tmp_path, kind, encoding, newline):
    assert palette_of(tmp_path, TEXTS[kind].replace("\n", newline).encode(encoding)) == COLORS


@pytest.mark.parametrize("format", ["PNG", "GIF", "BMP", "TIFF"])
def test_an_indexed_image_gives_its_table_in_order(tmp_path, format):
    image = Image.frombytes("P", (3, 1), bytes([2, 0, 1]))
    image.putpalette([value for color in COLORS for value in color])
    assert palette_of(tmp_path, encoded(image, format)) == COLORS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#000000\r\n\r\n#12345\r\n", "line 3"),
        ("GIMP Palette\n0 0 0\n1 2 300\n", "line 3"),
        ("GIMP Palette\n0 0\n", "line 2"),
        ('["#000000",\n oops]', "line 2"),
        ('["#000000", "blue"]', "entry 2"),
        ("\n\n", "no colours"),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, cause):
    with pytest.raises(gpumvq.InputError, match=f"colours: .*{cause}"):
        palette_of(tmp_path, text.encode())
