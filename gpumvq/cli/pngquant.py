"""Translates pngquant's flags, so that its scripts run as they are."""

import argparse
from pathlib import Path
from typing import Any

from gpumvq.machine import has_extension

EFFORT_AT_SPEED = {1: 5, 2: 4, 3: None, 4: None, 5: 2, 6: 2, 7: 2, 8: 1, 9: 1, 10: 1, 11: 1}
UNDITHERED_SPEED = 11


def add_flags(add: Any) -> None:
    add(
        "-s",
        "--speed",
        type=int,
        choices=EFFORT_AT_SPEED,
        metavar="N",
        help="1 (slow) to 11, for --effort 5 to 1 (default: 4)",
    )
    add(
        "--floyd",
        dest="dither",
        action="store_const",
        const="diffusion",
        help="--dither diffusion; --floyd=X also sets its strength",
    )
    add(
        "--ordered",
        dest="dither",
        action="store_const",
        const="none",
        help="--dither none, as in pngquant",
    )
    add("--no-force", dest="force", action="store_false", help=argparse.SUPPRESS)
    add("--transbug", action="store_true", help=argparse.SUPPRESS)  # for a browser of 2001


def respelled(words: list[str]) -> list[str]:
    """Respells what argparse cannot take: an optional value, and one that begins with a dash."""
    plain: list[str] = []
    for word in words:
        if plain[-1:] in (["--ext"], ["--quality"], ["-Q"]):
            plain[-1] += f"={word}"
        elif word.startswith("--floyd="):
            strength = word.partition("=")[2]
            plain += (
                ["--floyd", f"--dither-strength={strength}"] if strength.strip("0.") else ["--nofs"]
            )
        else:
            plain.append(word)
    return plain


def translate(arguments: argparse.Namespace) -> None:
    count = next(
        (w for w in arguments.inputs if w.isdecimal() and len(w) < 9 and not Path(w).exists()), None
    )
    if count:
        arguments.inputs.remove(count)
        arguments.colors, arguments.inputs = int(count), arguments.inputs or ["-"]
    if arguments.speed and not arguments.effort and has_extension():
        arguments.effort = EFFORT_AT_SPEED[arguments.speed]
    if arguments.speed == UNDITHERED_SPEED:
        arguments.dither = "none"
