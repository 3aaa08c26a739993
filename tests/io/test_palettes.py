import struct

import pytest
from PIL import Image

import gpumvq
from gpumvq.io.palettes import rows
from tests.pictures import encoded, photo

COLORS = [[228, 0, 43], [0, 0, 0], [171, 205, 239]]
TEXTS = {
    "hex": "#e4002b\n\n000000\n  #ABCDEF  \n",
    "gimp": "GIMP Palette\nName: Thé\nColumns: 4\n#\n228   0  43\tRed\n0 0 0\n\n171 205 239 B 2\n",
    "json": '["#e4002b", [0, 0, 0],\n{"hex": "ABCDEF"}]',
    "jasc": "JASC-PAL\n0100\n3\n228 0 43\n0 0 0\n171 205 239\n",
    "paint.net": "; paint.net Palette File\nFFE4002B\nFF000000\nFFABCDEF\n",
    "threads": "310,Black,#e4002b\n321,Red,#000000\n444,Lemon,#abcdef\n",
    "bare threads": "310;Black;e4002b\n321;Red;000000\n;;\n444;Lemon;abcdef\n",
    "names after": "e4002b, Brand red\n000000, Black\nabcdef, Grey 2\n",
    "header": "My colours\nBlue\tName\tRed\tGreen\n43\tA\t228\t0\n0\tB\t0\t0\n239\tC\t171\t205\n",
    "numbered": "1,228,0,43\n2,0,0,0\n3,171,205,239\n",
    "numbered with gaps": '310,"Red, dark",228,0,43\n3371,Black,0,0,0\nB5200,Ice,171,205,239\n',
    "levels": "228 0 43 ; red\n0, 0, 0\n171 205 239 B 2\n",
    "mixed": "// ours\n#e4002b\nblack\nrgb(171 205 239)\n",
    "android": "#ffe4002b\n#ff000000\n#ffabcdef\n",
    "stated": "ARGB\n0xFFE4002B\n0xFF000000\n0xFFABCDEF\n",
    "css order": "e4002bff\n000000ff\nabcdefff\n",
    "css": ":root { /* --no: red; */\n--a: #e4002b; --weight: 400;\n--b: black;\n"
    "--c: hsl(210deg 68% 80.4%) }",
    "scss": "// x\n$a: rgb(228, 0, 43) !default;\n$gap: 4px;\n$d: $a;\n"
    "$m: ('b': #000, 'c': #abcdef);\n",
    "named json": '{"brand": "#e4002b",\n"greys": {"900": [0, 0, 0], "100": {"value": "#abcdef"}}}',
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
        ('["#000000", "bleu"]', "entry 2"),
        ("310,Black\n321,Red\n", "line 1"),
        ("id,r,g\n1,26,28\n", "only two"),
        ("1a1c2c\n123\n", "line 2"),
        ("1a1c2c\n8000\n", "line 2"),
        ("1a1c2c,ffcd75,a\nb13e53,ffcd75,b\n", "columns 1 and 2"),
        ("3,26,28,44\n17,177,62,83\n40,255,205,117\n", "add a header"),
        ("80ff0000\n4000ff00\n", "RGBA or ARGB"),
        ("--a: #000;\n--b: oklch(0.5 0.1 20);", "line 2"),
        ("\x01\x02secret", "the file is binary[^\\\\]*$"),
        ("\n\n", "no colours"),
        pytest.param("1" * 20_000 + "x\n#fff\n", "line 1", id="a long line"),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, cause):
    with pytest.raises(gpumvq.InputError, match=f"colours: .*{cause}"):
        palette_of(tmp_path, text.encode())


def ase(*swatches):
    blocks = [struct.pack(">HI", 0xC001, 4) + b"\0\1\0\0"]
    for model, *values in swatches:
        body = b"\0\2\0a\0\0" + model + struct.pack(f">{len(values)}fH", *values, 0)
        blocks.append(struct.pack(">HI", 1, len(body)) + body)
    return b"ASEF\0\1\0\0" + struct.pack(">I", len(blocks)) + b"".join(blocks)


def aco(version, *swatches):
    name = b"\0\0\0\2\0a\0\0" * (version == 2)
    return struct.pack(">HH", version, len(swatches)) + b"".join(
        struct.pack(">5H", *s) + name for s in swatches
    )


_TABLE, _WIDE = (
    bytes(v for color in COLORS for v in color),
    [(0, *(257 * v for v in c), 0) for c in COLORS],
)
BINARIES = {
    "act": _TABLE.ljust(768, b"\0") + b"\0\3\xff\xff",
    "aco 1": aco(1, *_WIDE),
    "aco 2": aco(2, *_WIDE),
    "aco both": aco(1, *_WIDE) + aco(2, *_WIDE),
    "ase": ase(*((b"RGB ", *(v / 255 for v in color)) for color in COLORS)),
    "riff": b"RIFF\x1c\0\0\0PAL data\x10\0\0\0\0\3\3\0" + b"".join(bytes([*c, 4]) for c in COLORS),
}


@pytest.mark.parametrize("kind", BINARIES)
def test_binary_files(tmp_path, kind):
    assert palette_of(tmp_path, BINARIES[kind]) == COLORS
    with pytest.raises(gpumvq.InputError, match=r"truncated|binary"):
        palette_of(tmp_path, BINARIES[kind][:-5])


def test_raw_tables(tmp_path):
    assert palette_of(tmp_path, _TABLE.ljust(768, b"\0")) == COLORS + [[0, 0, 0]] * 253
    assert palette_of(tmp_path, bytes(range(160, 256)) * 8)[1] == [163, 164, 165]


def test_other_colour_models(tmp_path):
    red, grey = [255, 0, 0], [64, 64, 64]
    swatches = (b"CMYK", 0, 1, 1, 0), (b"LAB ", 0.5429, 80.81, 69.89), (b"Gray", 0.25)
    assert palette_of(tmp_path, ase(*swatches)) == [red, red, grey]
    swatches = (
        (1, 0, 65535, 65535, 0),
        (2, 65535, 0, 0, 65535),
        (7, 5429, 8081, 6989, 0),
        (8, 7500, 0, 0, 0),
    )
    assert palette_of(tmp_path, aco(1, *swatches)) == [red, red, red, grey]


@pytest.mark.parametrize(
    "text", ["#ffffff80\n#fffefd20\n", "#ff000080\n", "#00000000\n#ff000080\n#ffff0040\n"]
)
def test_what_gpumvq_writes_of_a_glow_keeps_its_alpha_last(tmp_path, text):
    assert palette_of(tmp_path, text.encode()) == [list(bytes.fromhex(w[1:])) for w in text.split()]


def test_css_names_are_taken_wherever_a_colour_is():
    assert gpumvq.Quantizer(palette="black, White rgb(1, 2, 3)").palette.tolist() == [
        [0] * 3,
        [255] * 3,
        [1, 2, 3],
    ]
    assert [102, 51, 153] in gpumvq.quantize(photo(), 4, keep="rebeccapurple").palette.tolist()
    with pytest.raises(gpumvq.OptionError, match="whiet"):
        gpumvq.Quantizer(palette="black,whiet")


@pytest.mark.parametrize("start", [b"   @@@```\x7f\x7f\x7f", b"fff", b"\n\n\n\t\t\t", b"[[[111"])
@pytest.mark.parametrize("size", [768, 772])
def test_a_padded_table_of_dark_colours_is_no_text(tmp_path, start, size):
    assert bytes(palette_of(tmp_path, start.ljust(size, b"\0"))[0]) == start[:3]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_cell_may_hold_a_newline(tmp_path, delimiter, newline):
    table = [
        ["Name", "Hex"],
        ['"Red\n#123456\n\n""dark"""', "#e4002b"],
        ["Ink", "#000000"],
        ['"a;b,\nc"', "#abcdef"],
    ]
    text = newline.join(delimiter.join(row) for row in table)
    assert palette_of(tmp_path, text.encode()) == COLORS


def test_css_strings_and_nesting(tmp_path):
    text = """@media (min-width: 1px) { a { content: "/* --no: red; }"; --a: #e4002b } }
    b { --logo: url(//a/b.png); --b: black !important; --shadow: 0 0 red; --c: #ABCDEF }"""
    assert palette_of(tmp_path, text.encode()) == COLORS


def test_a_long_style_sheet_is_read_whole(tmp_path):
    colors = [[number >> 8, number & 255, 7] for number in range(9000)]
    lines = [f"--c{number}: #{bytes(color).hex()};" for number, color in enumerate(colors)]
    for gap in ("\n", ""):
        assert palette_of(tmp_path, f":root{{{gap.join(lines)}}}".encode()) == colors


def test_too_many_rows_are_refused_before_the_rest_is_read(tmp_path, monkeypatch):
    read, record = [], rows._record
    monkeypatch.setattr(rows, "_record", lambda *given: read.append(1) or record(*given))
    with pytest.raises(gpumvq.InputError, match="at most 65536"):
        palette_of(tmp_path, b"#123456\n" * 900_000)
    assert len(read) < 66_000


@pytest.mark.parametrize(
    ("start", "each"), [("GIMP Palette\n", "1 2 3\n"), ("[", '"#123",'), ("", "--a:red;\n")]
)
def test_too_many_colours_in_any_text(tmp_path, start, each):
    text = start + each * 66_000 + '"red"]' * (start == "[")
    with pytest.raises(gpumvq.InputError, match="at most 65536"):
        palette_of(tmp_path, text.encode())


@pytest.mark.parametrize("name", ["Red\tmore", "Red &amp; <b>more</b>"])
def test_a_name_may_hold_another_delimiter(tmp_path, name):
    text = f"```csv\nName,Hex\n{name},#e4002b\nInk,#000000\nIce,#abcdef\n```"
    assert palette_of(tmp_path, text.encode()) == COLORS
