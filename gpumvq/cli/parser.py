"""The commands and their flags. This loads nothing heavy, so that --help is instant."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import gpumvq
from gpumvq.errors import OptionError
from gpumvq.options import MAPPING_ONLY, CompressOptions, Options, VideoOptions
from gpumvq.options.limits import Limits

Kind = TypeVar("Kind", bound=Options)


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
        ("video", "turn a clip into an animation or indexed frames", _video_flags),
        ("serve", "run the HTTP service and its page", _serve_flags),
        ("doctor", "say which back ends work here, why not, and how to fix it", None),
    ):
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(early=None)
        if add_flags:
            add_flags(command.add_argument)
    return parser


def options_from(kind: type[Kind], arguments: argparse.Namespace, **overrides: Any) -> Kind:
    from gpumvq.arguments import make_options

    given = given_fields(kind, arguments) | overrides
    given["keep"] = given["keep"] and ",".join(given["keep"])
    return make_options(kind, **given)


def given_fields(kind: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    return {f.name: getattr(arguments, f.name) for f in fields(kind) if f.name in arguments}


def _option_flags(add: Any, kind: Any, *left_out: str) -> None:
    for option in fields(kind):
        if option.name in left_out or not option.metadata:
            continue
        flag, rule, help = "--" + option.name.replace("_", "-"), *option.metadata.values()
        if rule.type is bool:
            add(flag, action="store_true", help=help)
            continue
        add(
            flag,
            action="append" if option.name == "keep" else "store",
            type=_typed(rule.from_text) if rule.from_text else rule.type,
            default=option.default,
            metavar=rule.metavar,
            help=help if option.default is None else f"{help} (default: {option.default})",
        )


def _typed(from_text: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return from_text(text)
        except OptionError as error:  # argparse shows the message of no other exception
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _output_flags(add: Any, help: str, required: bool = False) -> None:
    add("-o", "--output", metavar="OUT", required=required, help=help)
    add("-f", "--force", action="store_true", help="replace an existing output")


def _nofs_flag(add: Any) -> None:
    add("--nofs", dest="dither", action="store_const", const="none", help="--dither none")


def _quantize_flags(add: Any) -> None:
    add("inputs", nargs="+", metavar="IN", help="files and folders, or - for standard input")
    _output_flags(add, "a file, a folder, or - (default: beside the input)")
    add("--ext", metavar="ENDING", help="replaces each input's suffix, such as .webp or _8.png")
    add(
        "--quality",
        metavar="[MIN-]MAX",
        help="0 to 100: use the fewest colours that reach MAX; below MIN, exit with 99",
    )
    _option_flags(add, CompressOptions, "quality", "format")
    _nofs_flag(add)
    add("--shared-palette", action="store_true", help="use one palette for all the images")
    add("--skip-if-larger", action="store_true", help="write no larger file; exit with 98")
    add("--skip-existing", action="store_true", help="leave out inputs whose output exists")
    add("--json", action="store_true", help="print one JSON record a file")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _palette_flags(add: Any) -> None:
    add("inputs", nargs="+", metavar="IN", help="files and folders, or - for standard input")
    _output_flags(add, "a .gpl, .hex, .txt, .json or .png file to write")
    add("--json", action="store_true", help="print JSON")
    _option_flags(add, Options, *MAPPING_ONLY)


def _video_flags(add: Any) -> None:
    add("input", metavar="IN", help="a video, an animated image, a folder of frames, or -")
    _output_flags(add, "a .gif, .apng or .webp file, a folder for PNGs, or -", required=True)
    _option_flags(add, VideoOptions)
    _nofs_flag(add)


def _serve_flags(add: Any) -> None:
    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add("--port", type=int, default=8000, help="0 picks a free one (default: 8000)")
    add("--no-auth", action="store_true", help="listen beyond loopback without GPUMVQ_TOKEN")
    _option_flags(add, Limits)
