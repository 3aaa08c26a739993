"""A coverage-guided fuzzer over the project's own parsers. `.ci/fuzz` runs it under ASan.

`python -m tests.fuzz TARGET CORPUS [libFuzzer's flags]` needs atheris. A target returns or raises
one of gpumvq's errors; anything else is a find, and goes into FINDS in tests/io/test_fuzz.py.
"""

import contextlib
import io
import struct
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

PIXELS = 4096
# Mutation seldom makes a long run, which is what a slow pattern needs.
LONG_RUNS = [bytes([byte]) * 20_000 + b"x\n#000\n" for byte in b"1 \r\"'(-,;"]


def with_checksums(data):
    """A PNG from chunks with no checksum and no compression, which would stop most mutations."""
    from gpumvq.io.png_chunks import png_file

    chunks, at = [], 0
    while at + 6 <= len(data):
        size, name = struct.unpack_from(">H4s", data, at)
        body, at = data[at + 6 : at + 6 + size], at + 6 + size
        plain = {b"IDAT": 0, b"fdAT": 4, b"iCCP": 3, b"zTXt": 3}.get(name, len(body))
        chunks.append(
            (name, body[:plain] + (zlib.compress(body[plain:]) if plain < len(body) else b""))
        )
    return png_file(chunks)


def without_checksums(data):
    from gpumvq.io.reading.png_stream import read_chunks

    parts = []
    for name, body in read_chunks(io.BytesIO(data)):
        plain = {b"IDAT": 0, b"fdAT": 4}.get(name)
        body = body if plain is None else body[:plain] + zlib.decompress(body[plain:])
        parts.append(struct.pack(">H4s", len(body), name) + body)
    return b"".join(parts)


def png(data):
    import gpumvq

    source = data if data.startswith(b"\x89PNG") else with_checksums(data)
    again = gpumvq.compress(source, 8, max_pixels=PIXELS, threads=1)
    assert gpumvq.quantize(again, 1 << 9, dither=False, max_pixels=PIXELS).indices.size


def animation(data):
    from gpumvq.options.video import VideoOptions
    from gpumvq.video.sources.opening import open_clip

    source = data if data.startswith(b"GIF") else with_checksums(data)
    with open_clip(source, VideoOptions(max_pixels=PIXELS)) as clip:
        for timed, _ in zip(clip.frames(0), range(8), strict=False):
            clip.render(timed.frame, clip.size)


def palette(data):
    from gpumvq.io.palettes.reading import parse_palette

    assert all(len(bytes(color)) == 4 for color in parse_palette(data))


def boxes(data):
    from gpumvq.io.reading import files, heif
    from gpumvq.video.sources import aperture, containers

    file = io.BytesIO(data)
    files.sniff(data), files.is_camera_raw(file), heif.cicp_of(file)
    if demuxer := containers.demuxer_for(data):
        containers.missing_bytes(file, demuxer)
        aperture.margins(file, demuxer, 0, 64, 48)


def options(data):
    from dataclasses import fields

    from gpumvq import OptionError
    from gpumvq.options.video import VideoOptions

    text = data.decode(errors="replace")
    for option in fields(VideoOptions):
        rule = option.metadata["rule"]
        with contextlib.suppress(OptionError):
            rule.check(option.name, rule.from_text(text) if rule.from_text else text)


def seeds(target):
    from PIL import Image

    from tests.io.test_palettes import BINARIES, TEXTS
    from tests.pictures import disc, encoded, photo
    from tests.pictures import png as made
    from tests.video.clips import moving, write_movie

    if target is palette:
        return [
            *BINARIES.values(),
            *(text.encode() for text in TEXTS.values()),
            b"GIMP Palette\nChannels: RGBA\n1 2 3 4",
        ]
    if target is options:
        return [
            b"1.5MiB",
            b"#e4002b80, white",
            b"hsl(10deg 5% 9%/.5)",
            b"32x24+1+2",
            b"1:30.5",
            b"5e6",
        ]
    if target is animation:
        more = {
            "save_all": True,
            "append_images": [Image.fromarray(disc(6)[::-1, :, ::-1])],
            "disposal": 2,
        }
        return [
            encoded(disc(6), "GIF", **more),
            without_checksums(encoded(disc(6), "PNG", blend=1, **more)),
        ]
    if target is boxes:
        with tempfile.TemporaryDirectory() as folder:
            names = (Path(folder, f"a.{suffix}") for suffix in ("mov", "mkv", "avi"))
            clips = [
                write_movie(name, moving(1, 16, 16), 25, "mpeg4", "yuv420p").read_bytes()
                for name in names
            ]
        return [*clips, encoded(disc(4), "AVIF"), encoded(photo(2, 2), "TIFF")]
    tags = {
        "cICP": bytes([9, 16, 0, 1]),
        "pHYs": bytes(8) + b"\1",
        "tEXt": b"a\0b",
        "gAMA": bytes(4),
        "cHRM": bytes(32),
    }
    files = [
        encoded(Image.fromarray(disc(6)).convert(mode)) for mode in ("1", "LA", "P", "RGB", "RGBA")
    ]
    files += [
        made(1, 2, 16, 2, bytes(14), tRNS=bytes(6), **tags),
        made(1, 1, 8, 0, bytes(2), iTXt=b"XML:com.adobe.xmp\0\0\0\0\0<a:GPS="),
    ]
    return [files[-1], *map(without_checksums, files)]


TARGETS = {target.__name__: target for target in (png, animation, palette, boxes, options)}


def run(target, data):
    import gpumvq

    with contextlib.suppress(gpumvq.Error), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's, on damaged metadata
        target(data)


if __name__ == "__main__":
    import atheris

    chosen, corpus = TARGETS[sys.argv.pop(1)], Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(
        include=["gpumvq.io", "gpumvq.video.sources", "gpumvq.options"]
    ):
        for number, seed in enumerate([*seeds(chosen), *LONG_RUNS]):
            (corpus / f"seed{number}").write_bytes(seed)
            run(chosen, seed)
    atheris.Setup(sys.argv, lambda data: run(chosen, data))
    atheris.Fuzz()
