"""The commands and their flags. This loads nothing heavy, so that --help is instant."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import gpumvq
from gpumvq.options import CHOICES, HELP, TOLERANCE, Options

_TYPES = {"colors": int, "dither_strength": float, "bins": int, "quality": float, "threads": int}
_PALETTE_HELP = "map onto these colours: a .gpl, hex, JSON or image file, or a list of hex colours"


def parse(words: Sequence[str]) -> argparse.Namespace:
    words = list(words)
    if "--ext" in words[:-1]:  # an ending such as -new.png would be taken for a flag
        at = words.index("--ext")
        words[at : at + 2] = [f"--ext={words[at + 1]}"]
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="gpumvq", description=gpumvq.__doc__)
    parser.add_argument("--version", action="version", version=f"gpumvq {gpumvq.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("quantize", "reduce images to a palette", _quantize_flags),
        ("palette", "show or save the colours of images", _palette_flags),
        ("video", "turn a clip into a GIF or indexed frames", _video_flags),
        ("serve", "run the HTTP service and its page", _serve_flags),
        ("doctor", "say which back ends work here, why not, and how to fix it", None),
    ):
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if add_flags:
            add_flags(command.add_argument)
    return parser


def options_from(arguments: argparse.Namespace, **overrides: Any) -> Options:
    from gpumvq.io.palettes import resolve_palette

    given: dict[str, Any] = {f.name: getattr(arguments, f.name, f.default) for f in fields(Options)}
    given |= overrides
    given["palette"] = resolve_palette(given["palette"])
    given["keep"] = given["keep"] and ",".join(given["keep"])
    return Options(**given)


def _option_flags(add: Any, *names: str) -> None:
    for name in names:
        default = getattr(Options, name)
        metavar = "|".join(CHOICES.get(name, ())) or ("N" if name in _TYPES else "COLORS")
        add(
            f"--{name.replace('_', '-')}",
            action="append" if name == "keep" else "store",
            type=_TYPES.get(name, str),
            default=default,
            metavar=metavar,
            help=(HELP.get(name) or _PALETTE_HELP) + (f" (default {default})" if default else ""),
        )


def _design_flags(add: Any) -> None:
    _option_flags(add, "colors", "method", "space", "bins", "keep", "backend", "threads")
    add("--max-pixels", type=_count, metavar="N", help="refuse an image or frame with more pixels")
    add("-f", "--force", action="store_true", help="replace an existing output")


def _mapping_flags(add: Any) -> None:
    _option_flags(add, "dither", "dither_strength", "palette")
    add(
        "--nofs",
        dest="dither",
        action="store_const",
        const="none",
        help="the same as --dither none",
    )
    add("--shared-palette", action="store_true", help="use one palette for all images or frames")


def _quantize_flags(add: Any) -> None:
    add("inputs", nargs="+", metavar="IN", help="files and folders, or - for standard input")
    add("-o", "--output", metavar="OUT", help="a file, a folder, or - (default: beside the input)")
    add(
        "--ext", metavar="ENDING", help="what replaces each input's suffix, such as .webp or _8.png"
    )
    add("--quality", metavar="[MIN-]MAX", help=f"{HELP['quality']}; below MIN, exit with 99")
    _mapping_flags(add)
    _design_flags(add)
    add("--strip", action="store_true", help="write plain sRGB, with no profile or DPI")
    add("--skip-if-larger", action="store_true", help="write no larger file; exit with 98")
    add("--skip-existing", action="store_true", help="leave out inputs whose output exists")
    add("--json", action="store_true", help="print one JSON record a file")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _palette_flags(add: Any) -> None:
    add("inputs", nargs="+", metavar="IN", help="files and folders, or - for standard input")
    add("-o", "--output", metavar="FILE", help="a .gpl, .hex, .txt, .json or .png file to write")
    add("--json", action="store_true", help="print JSON")
    _option_flags(add, "quality")
    _design_flags(add)


def _video_flags(add: Any) -> None:
    add("input", metavar="IN", help="a video, an animated image or a folder of frames")
    add("-o", "--output", metavar="OUT", required=True, help="a .gif file, or a folder for PNGs")
    add("--fps", type=float, metavar="F", help="frames a second (default: the source's timing)")
    add("--width", type=int, metavar="W", help="scale to this width, keeping the shape")
    add("--start", type=_seconds, default=0, metavar="TIME", help="seconds or MM:SS to skip")
    add("--duration", type=_seconds, metavar="TIME", help="seconds or MM:SS to take")
    add(
        "--loop", type=int, metavar="N", help="repeats: 0 for ever, -1 none (default: the source's)"
    )
    add("--matte", metavar="COLOR", help="blend soft transparent edges onto this hex colour")
    add("--max-size", metavar="SIZE", help="find settings that fit a size such as 8MB")
    tolerance_help = f"{HELP['tolerance']} (default {TOLERANCE})"
    add("--tolerance", type=int, default=TOLERANCE, metavar="N", help=tolerance_help)
    _option_flags(add, "quality")
    _mapping_flags(add)
    _design_flags(add)


def _serve_flags(add: Any) -> None:
    add("--host", default="127.0.0.1", help="the address to listen on (default 127.0.0.1)")
    add("--port", type=int, default=8000, help="0 picks a free one (default 8000)")
    add("--no-auth", action="store_true", help="listen beyond loopback without GPUMVQ_TOKEN")
    _option_flags(add, "backend")
    add("--workers", type=int, metavar="N", help="images worked on at once (default: the cores)")
    add("--max-requests", type=int, metavar="N", help="requests in hand before 503")
    add("--max-body", metavar="SIZE", help="the largest upload, such as 128MB")
    add("--max-pixels", type=_count, metavar="N", help="the largest image")
    add("--max-pixels-in-flight", type=_count, metavar="N", help="pixels in hand before 503")
    add("--max-video-seconds", type=float, metavar="S", help="the longest GIF")
    add("--upload-timeout", type=float, metavar="S", help="how long an upload may stall")


def _count(text: str) -> int:
    try:
        if (count := int(float(text))) > 0:
            return count
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"expected a number of pixels such as 500e6, not {text!r}")


def _seconds(text: str) -> float:
    try:
        return float(sum(float(part) * 60**i for i, part in enumerate(reversed(text.split(":")))))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"expected seconds or MM:SS, not {text!r}") from None
