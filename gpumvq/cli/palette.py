"""`gpumvq palette` shows or saves the colours of images."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from gpumvq.batch.plan import find_images
from gpumvq.batch.shares import palette_with_shares
from gpumvq.cli.parser import options_from
from gpumvq.io.palettes.writing import encode_palette, palette_format
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options import Options


def run(arguments: argparse.Namespace) -> int:
    options = options_from(Options, arguments)
    output = None if arguments.output in (None, "-") else Path(arguments.output)
    if output:
        palette_format(output)
        check_writable(output, arguments.force)
    images: list[Any] = [path for path, _ in find_images(arguments.inputs)]
    images = [sys.stdin.buffer] if arguments.inputs == ["-"] else images
    entries = palette_with_shares(images, options)
    if output:
        with whole_file(output, arguments.force) as file:
            file.write(encode_palette(entries, palette_format(output)))
    if arguments.json:
        sys.stdout.write(encode_palette(entries, "json").decode())
    elif not output:
        in_color = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        for entry in entries:
            swatch = "\x1b[48;2;{};{};{}m      \x1b[0m ".format(*entry["rgb"]) if in_color else ""
            print(f"{swatch}{entry['hex']} {entry['share']:7.2%}")
    return 0
