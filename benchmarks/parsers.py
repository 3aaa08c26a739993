"""The time to read a small file, and one ten times as large: it should be ten times as long."""

import contextlib
import json
from collections.abc import Callable
from functools import partial

import gpumvq
from benchmarks.common import Data, race, table, target
from gpumvq.io.palettes.reading import parse_palette
from gpumvq.io.png_chunks import png_file
from gpumvq.options.colors import color_list

_USUAL_BYTES = 20_000
_MOST_GROWTH = 30  # a quadratic parser has 100
# A start, what is repeated, and an end.
_TEXTS = {
    "hex": ("", "#e4002b\n", ""),
    "spreadsheet": ("name,r,g,b\n", '"a, b",228,0,43\n', ""),
    "GIMP": ("GIMP Palette\n", "228 0 43 red\n", ""),
    "JSON": ("[", json.dumps([228, 0, 43]) + ",", '"red"]'),
    "CSS": (":root {", "--a: #e4002b;\n", "}"),
    "one long number": ("", "1", "x\n#000\n"),
    "quotes": ("a", '"', "\n#000"),
    "apostrophes": ("a", "'", "b\n#000"),
    "open quotes": ("", '"a\n', ""),
    "spaces": ("a", " ", "b,#000"),
    "returns": ("#000", "\r", "x"),
    "brackets": ("", "a( ", ""),
    "commas": ("", "a,", "\n#000"),
    "nested CSS": ("--a: red;", "{(", ""),
    "CSS comments": ("--a: red;", "/* ", ""),
    "dashes": ("", "--", ""),
}


def _png_with(text: bytes) -> bytes:
    header = bytes([0, 0, 0, 1, 0, 0, 0, 1, 8, 0, 0, 0, 0])
    xmp = b"tEXt", b"XML:com.adobe.xmp\0" + text
    return png_file([(b"IHDR", header), xmp, (b"IDAT", b"x\x9cc`\0\0\0\2\0\1")])


def _quietly(read: Callable[[bytes], object], data: bytes) -> None:
    with contextlib.suppress(gpumvq.Error):
        read(data)


def measure(data: Data) -> None:
    inputs = {name: (parse_palette, parts) for name, parts in _TEXTS.items()}
    inputs["a list of colours"] = (
        lambda text: color_list("palette", text.decode()),
        ("", "a(", ""),
    )
    inputs["XMP in a PNG"] = (lambda text: gpumvq.quantize(_png_with(text)), (":", "location", ""))
    rows, growths = [], []
    for name, (read, (start, each, end)) in inputs.items():
        jobs = {
            str(times): partial(
                _quietly, read, (start + each * (times * _USUAL_BYTES // len(each)) + end).encode()
            )
            for times in (1, 10)
        }
        usual, large = race(jobs, data.repeats).values()
        growths.append(large / usual)
        rows.append([name, f"{usual * 1e3:.1f}", f"{large * 1e3:.1f}", f"{growths[-1]:.0f}×"])
    table("Parsers", ["Input", "20 kB, ms", "200 kB, ms", "Growth"], rows)
    target("the most growth", max(growths), most=_MOST_GROWTH)
