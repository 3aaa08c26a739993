"""Draws docs/images/ from the samples. It needs the bench and test extras, and Chromium."""

import io
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from playwright.sync_api import sync_playwright

import gpumvq
from benchmarks.common import SAMPLES, command

FOLDER = Path(__file__).parent / "images"
Box = tuple[int, int, int, int]
Row = dict[str, Image.Image]


def ours(image: Image.Image, colors: int = 256, **options: Any) -> Image.Image:
    return gpumvq.quantize(image, colors, **options).to_pil()


def png_bytes(image: Image.Image) -> bytes:
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def pngquant_file(image: Image.Image, *flags: Any) -> bytes:
    line = command("pngquant", *flags, "-")
    return subprocess.run(line, input=png_bytes(image), capture_output=True, check=True).stdout


def pngquant(image: Image.Image, *flags: Any) -> Image.Image:
    return Image.open(io.BytesIO(pngquant_file(image, *flags)))


def contenders(image: Image.Image, colors: int) -> Row:
    return {
        "original": image,
        f"gpumvq, {colors} colours": ours(image, colors),
        "pngquant": pngquant(image, colors),
        "Pillow": image.quantize(colors),
    }


def sheet(name: str, rows: list[Row], box: Box, zoom: int = 2, backs: tuple[str, ...] = ()) -> None:
    """The same crop of each picture under its label, with each row on its own background."""
    width, height, font = (
        zoom * (box[2] - box[0]),
        zoom * (box[3] - box[1]),
        ImageFont.load_default(15),
    )
    page = Image.new("RGB", ((width + 6) * len(rows[0]) - 6, (height + 26) * len(rows)), "white")
    for y, row in enumerate(rows):
        for x, (label, image) in enumerate(row.items()):
            crop = image.convert("RGBA").crop(box).resize((width, height), Image.Resampling.NEAREST)
            back = Image.new("RGBA", crop.size, backs[y] if backs else "white")
            left, top = x * (width + 6), y * (height + 26)
            page.paste(Image.alpha_composite(back, crop), (left, top + 24))
            ImageDraw.Draw(page).text((left + 2, top + 4), label, "black", font)
    page.save(FOLDER / f"{name}.png", optimize=True)


def photos() -> None:
    large = Image.open(SAMPLES / "dandelions.jpg").convert("RGB")
    small = large.resize((450, 450 * large.height // large.width), Image.Resampling.LANCZOS)
    both = {"before: 24-bit colour": small, "after: 256 colours": ours(small)}
    sheet("before-after", [both], (0, 0, *small.size), zoom=1)

    coffee, box = Image.open(SAMPLES / "coffee.png").convert("RGB"), (200, 60, 320, 160)
    sheet("colors", [contenders(coffee, colors) for colors in (16, 64, 256)], box)
    dithers = {
        f'dither="{d}"': ours(coffee, 16, dither=d) for d in ("none", "ordered", "diffusion")
    }
    dithers["dither_strength=1"] = ours(coffee, 16, dither_strength=1)
    peers = {
        "pngquant --nofs": pngquant(coffee, "--nofs", 16),
        "pngquant": pngquant(coffee, 16),
        "Pillow": coffee.quantize(16),
        "Pillow, dithered": coffee.quantize(palette=coffee.quantize(16)),
    }
    sheet("dither", [dithers, peers], box)
    designs = {
        "the defaults": ours(coffee, 12, dither="none"),
        'space="srgb"': ours(coffee, 12, dither="none", space="srgb"),
        'method="tree"': ours(coffee, 12, dither="none", method="tree"),
        "pngquant --nofs": pngquant(coffee, "--nofs", 12),
    }
    sheet("method", [designs], box)
    control = {
        "palette=, four colours": ours(coffee, palette="1a0c08,a0301c,e09850,fff8f0"),
        'keep="ffffff", 8 colours': ours(coffee, 8, keep="ffffff"),
    }
    for name, image in (
        ("quality=50", ours(coffee, quality=50)),
        ("pngquant -Q 0-50", pngquant(coffee, "-Q", "0-50")),
    ):
        control[f"{name}: {len(image.getpalette() or ()) // 3} colours"] = image
    sheet("palette", [control], box)

    marked = large.resize((1500, 1500 * large.height // large.width))
    ImageDraw.Draw(marked).ellipse((754, 504, 759, 509), "#dc141e")
    sheet("mark", [contenders(marked, 32)], (726, 482, 786, 532), zoom=4)

    cut_out = coffee.crop((150, 0, 430, 280))
    distance = np.hypot(*(np.indices((280, 280)) - 140))
    cut_out.putalpha(Image.fromarray(np.clip((135 - distance) * 7, 0, 255).astype(np.uint8)))
    sheet("alpha", [contenders(cut_out, 64)] * 2, (10, 10, 130, 110), backs=("white", "black"))


def lossy() -> None:
    coffee = Image.open(SAMPLES / "coffee.png").convert("RGB")
    large = Image.open(SAMPLES / "dandelions.jpg").convert("RGB")
    dusk = large.resize(coffee.size, Image.Resampling.LANCZOS).point(lambda level: level // 2)
    dialog = coffee.convert("RGBA")
    shadow = Image.new("RGBA", coffee.size)
    ImageDraw.Draw(shadow).rectangle((222, 86, 420, 200), (0, 0, 0, 160))
    dialog.alpha_composite(shadow.filter(ImageFilter.GaussianBlur(8)))
    pen = ImageDraw.Draw(dialog)
    pen.rounded_rectangle((222, 80, 420, 194), 6, "#f6f5f4")
    pen.text((228, 88), "Save as\nPNG, 8 bit", "#223355", ImageFont.load_default(11))
    rows = []
    for image in (coffee, dusk, dialog.convert("RGB")):
        files = {"pngquant": pngquant_file(image)}
        files |= {f"lossy={n}": gpumvq.compress(image, lossy=n) for n in (0, 30, 45, 70)}
        crops = {
            f"{name}: {len(data) / 1e3:.0f} kB": Image.open(io.BytesIO(data))
            for name, data in files.items()
        }
        rows.append({"original": image, **crops})
    sheet("lossy", rows, (210, 66, 270, 120), zoom=3)


def panels() -> None:
    coffee = Image.open(SAMPLES / "coffee.png").convert("RGB")
    size = {"canvas": "400x240", "cover": True}
    inks = "000000,a1a4a5,d0be47,9c484b,3d3b5e,3a5b46"
    six = ours(coffee, palette="black,white,yellow,red,blue,lime", inks=inks, **size)
    six.putpalette(bytes.fromhex(inks.replace(",", "")))
    row = {
        "the photo": ours(coffee, **size),
        "six inks, as they look": six,
        "black and white, --linear": ours(coffee, palette="black,white", linear=True, **size),
    }
    sheet("panels", [row], (0, 0, 400, 240), zoom=1)


def blobs() -> None:
    centres = np.array([(22, 28), (28, 96), (88, 20), (104, 62), (86, 106)])
    points = np.random.default_rng(0).normal(centres.repeat(20000, axis=0), 5)
    counts = np.histogramdd(points, 128, [(0, 128)] * 2)[0]
    tree, figure = gpumvq.partition(counts, 5), Figure(figsize=(4, 4))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(tree.labels, cmap="Pastel1", vmax=8)
    axes.imshow(np.zeros_like(counts), cmap="gray", alpha=(counts / counts.max()) ** 0.6)
    axes.scatter(*tree.centroids.T[::-1], marker="+", color="white", s=90)
    axes.set_axis_off()
    figure.savefig(FOLDER / "blobs.png", dpi=96)


def page() -> None:
    serve = command("gpumvq", "serve", "--port", 0)
    with subprocess.Popen(
        serve, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stderr
            address = server.stderr.readline().split()[-1]
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                tab = browser.new_page(viewport={"width": 1200, "height": 760})
                tab.goto(address)
                with tab.expect_response("**/v1/quantize*"):
                    tab.click("#sample")
                tab.wait_for_timeout(1000)
                (FOLDER / "page.png").write_bytes(gpumvq.compress(tab.screenshot()))
        finally:
            server.terminate()


if __name__ == "__main__":
    photos()
    lossy()
    panels()
    blobs()
    page()
