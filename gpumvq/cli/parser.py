"""Defines the commands and their flags. This loads nothing heavy, so that --help is instant."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, NoReturn, TypeVar

import gpumvq
from gpumvq.cli import pngquant
from gpumvq.cli.terminal import printable
from gpumvq.errors import OptionError
from gpumvq.options import ARRAYS_ONLY, MAPPING_ONLY, CompressOptions, Options

Kind = TypeVar("Kind", bound=Options)

_VERSION = f"gpumvq {gpumvq.__version__}"
_STANDARD_OUTPUT = "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"
_OTHER_SPELLINGS = {"colors": ["--colours"], "palette": ["--map"]}
_OTHER_FLAGS = "running"
# These are the sections of --help, in order.
_GROUPS = {
    "what most people need": "--output --force --score --max-size --colors --width --fps",
    "size and shape": "--height --crop --canvas --cover --rotate",
    "timing": "--start --duration --delay --end-pause --loop --playback-speed --bounce",
    "trading the picture for bytes": "--lossy --effort --quality --no-exact --tolerance",
    "colours and dither": (
        "--palette --keep --shared-palette --dither --dither-strength --posterize --matte "
        "--background --inks --linear --method --space --bins"
    ),
    "files": "--ext --format --strip --png-type --skip-if-larger --skip-existing --preserve",
    _OTHER_FLAGS: "",
    "as in pngquant": "--speed --floyd --nofs --ordered",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it may quote what was typed


def parse(words: Sequence[str]) -> argparse.Namespace:
    if not words or words[0] not in _COMMANDS:
        _overview().parse_args(words)  # it shows help or an error, and exits
    name, words = words[0], list(words[1:])
    end = words.index("--") if "--" in words else len(words)
    flags, files = pngquant.respelled(words[:end]), words[end + 1 :]
    parser = command_parser(name)
    # After `--`, a name that begins with a dash is still a file's.
    files = [f"./{file}" if file.startswith("-") and file != "-" else file for file in files]
    arguments, unknown = parser.parse_known_intermixed_args(flags + files)
    if unknown:
        parser.error(_complaint(parser, unknown))
    arguments.command, arguments.early = name, None
    if getattr(arguments, "output", None) in _STANDARD_OUTPUT:
        arguments.output = "-"
    if sys.platform == "win32" and "inputs" in arguments:  # its shells leave wildcards to programs
        arguments.inputs = [found for word in arguments.inputs for found in _expanded(word)]
    if name == "quantize":
        pngquant.translate(arguments)
    return arguments


def _overview() -> argparse.ArgumentParser:
    examples = _epilog(*(command.examples[0] for command in _COMMANDS.values()))
    parser = _Parser("gpumvq", description=gpumvq.__doc__, **examples)
    parser.add_argument("-V", "--version", action="version", version=_VERSION)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        commands.add_parser(name, help=command.summary)
    return parser


def command_parser(name: str) -> argparse.ArgumentParser:
    command = _COMMANDS[name]
    # An abbreviation that works today would break when a flag is added.
    parser = _Parser(
        f"gpumvq {name}",
        f"%(prog)s {command.usage}",
        command.summary,
        allow_abbrev=False,
        **_epilog(*command.examples),
    )
    groups = {title: parser.add_argument_group(title) for title in _GROUPS}

    def add(*flags: str, **settings: Any) -> None:
        titles = (title for title, members in _GROUPS.items() if set(flags) & set(members.split()))
        is_grouped = name != "serve" and flags[0].startswith("-")
        group = groups[next(titles, _OTHER_FLAGS)] if is_grouped else parser
        group.add_argument(*flags, **settings)

    command.add_flags(add)
    return parser


def _epilog(*examples: str) -> dict[str, Any]:
    epilog = "examples:\n" + "\n".join(f"  gpumvq {example}" for example in examples)
    return {"epilog": epilog, "formatter_class": _formatter}


def _formatter(prog: str) -> argparse.HelpFormatter:
    """Returns argparse's own, which would import three compression libraries to find the width."""
    columns = os.environ.get("COLUMNS", "")
    try:
        width = int(columns) if columns.isdecimal() else os.get_terminal_size().columns
    except OSError:
        width = 0
    return argparse.RawDescriptionHelpFormatter(prog, width=(width or 80) - 2)


def _complaint(parser: argparse.ArgumentParser, unknown: list[str]) -> str:
    import difflib

    known = re.findall(r"(?<=\s)--[a-z-]+", parser.format_help().partition("examples:")[0])
    typed = next((word for word in unknown if word.startswith("-")), unknown[0]).partition("=")[0]
    close = (
        difflib.get_close_matches("--" + typed.lstrip("-"), known, 1, 0.7)
        if typed[0] == "-"
        else []
    )
    return f"unrecognized argument: {typed}" + "".join(f"; did you mean {flag}?" for flag in close)


def _expanded(word: str) -> list[str]:
    import glob

    # Brackets are usual in names there, and are no wildcard.
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]  # noqa: PTH207


def options_from(kind: type[Kind], arguments: argparse.Namespace, **overrides: Any) -> Kind:
    from gpumvq.arguments import make_options

    given = given_fields(kind, arguments) | overrides
    given["keep"] = given["keep"] and ",".join(given["keep"])
    return make_options(kind, **given)


def given_fields(kind: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    return {f.name: getattr(arguments, f.name) for f in fields(kind) if f.name in arguments}


def _option_flags(add: Any, kind: Any, *left_out: str) -> None:
    for option in fields(kind):
        if option.name in (*ARRAYS_ONLY, *left_out) or not option.metadata:
            continue
        flag, rule, help = "--" + option.name.replace("_", "-"), *option.metadata.values()
        if rule.type is bool and option.default:
            add(f"--no-{flag[2:]}", dest=option.name, action="store_false", help=f"do not {help}")
            continue
        if rule.type is bool:
            add(flag, action="store_true", help=help)
            continue
        add(
            flag,
            *_OTHER_SPELLINGS.get(option.name, ()),
            action="append" if option.name == "keep" else "store",
            type=_typed(rule.from_text) if rule.from_text else rule.type,
            default=option.default,
            metavar=rule.metavar,
            help=help if "(default" in help else f"{help} (default: {_shown(option.default)})",
        )


def _shown(default: Any) -> str:
    return (
        "none" if default is None else f"{default:,}" if isinstance(default, int) else str(default)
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
    add(
        "--ext",
        metavar="ENDING",
        help="replaces each input's suffix, such as .webp (default: -fs8.png)",
    )
    add(
        "-Q",
        "--quality",
        metavar="[MIN-]MAX",
        help="use the fewest colours that reach MAX; below MIN, exit with 99 (default: none)",
    )
    _option_flags(add, CompressOptions, "quality", "format")
    _nofs_flag(add)
    add("--shared-palette", action="store_true", help="use one palette for all the images")
    add("--skip-if-larger", action="store_true", help="write no larger file; exit with 98")
    add("--skip-existing", action="store_true", help="leave out inputs whose output exists")
    add("--json", action="store_true", help="print one JSON record a file")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (default: this machine)")
    add("--preserve", action="store_true", help="give each output its input's modification time")
    add("-v", "--verbose", action="store_true", help="say what became of each file")
    add("-q", "--quiet", action="store_true", help="say only what went wrong")
    add("-V", "--version", action="version", version=_VERSION)
    pngquant.add_flags(add)


def _palette_flags(add: Any) -> None:
    add("inputs", nargs="+", metavar="IN", help="files and folders, or - for standard input")
    _output_flags(add, "a .gpl, .hex, .txt, .json or .png file to write (default: standard output)")
    add("--json", action="store_true", help="print JSON")
    _option_flags(add, Options, *MAPPING_ONLY)


def _video_flags(add: Any) -> None:
    from gpumvq.options.video import VideoOptions

    add("inputs", nargs="+", metavar="IN", help="a video, an animation, frames, their folder, or -")
    _output_flags(add, "a .gif, .apng or .webp file, a folder for PNGs, or -", required=True)
    _option_flags(add, VideoOptions)
    _nofs_flag(add)


def _serve_flags(add: Any) -> None:
    from gpumvq.options.limits import Limits

    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add("--port", type=int, default=8000, help="0 picks a free one (default: 8000)")
    add("--no-auth", action="store_true", help="listen beyond loopback without GPUMVQ_TOKEN")
    add(
        "--allow-origin",
        action="append",
        default=[],
        metavar="ORIGIN",
        help="a site whose pages may send work, such as https://example.org (default: none)",
    )
    _option_flags(add, Limits)


class _Command(NamedTuple):
    summary: str
    usage: str
    add_flags: Callable[[Any], None]
    examples: list[str]


_COMMANDS = {
    "quantize": _Command(
        "reduce images to a palette, in small files",
        "[options] [COLORS] IN [IN ...]",
        _quantize_flags,
        [
            "quantize photo.jpg -o small.png --width 1200",
            "quantize icons -o small --score 90",
            "quantize photo.png --max-size 200kB",
            "quantize photo.jpg -o panel.bin --canvas 800x480 --cover --palette black,white,red",
        ],
    ),
    "palette": _Command(
        "show or save the colours of images",
        "[options] IN [IN ...]",
        _palette_flags,
        ["palette photo.jpg --colors 8", "palette photos --colors 16 -o theme.gpl"],
    ),
    "video": _Command(
        "turn a clip into an animation or indexed frames",
        "[options] IN [IN ...] -o OUT",
        _video_flags,
        [
            "video clip.mp4 -o clip.gif --width 480 --fps 15",
            "video clip.mp4 -o clip.webp --start 0:05 --duration 3 --max-size 2MB",
        ],
    ),
    "serve": _Command(
        "run the HTTP service and its page", "[options]", _serve_flags, ["serve --port 8000"]
    ),
    "doctor": _Command(
        "say which back ends work here, why not, and how to fix it", "", lambda _: None, ["doctor"]
    ),
}
