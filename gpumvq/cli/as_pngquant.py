"""gpumvq-pngquant has pngquant's flags, silence and exit statuses, for programs that call it."""

import argparse
import re
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import gpumvq
from gpumvq import cli
from gpumvq.cli.pngquant import EFFORT_AT_SPEED, UNDITHERED_SPEED, respelled
from gpumvq.cli.terminal import printable, say
from gpumvq.errors import Error, OptionError, describe
from gpumvq.machine import has_extension

if TYPE_CHECKING:
    from gpumvq.batch.work import OutputSettings

VERSION = f"3.0.3 (gpumvq {gpumvq.__version__})"
_MISSING_ARGUMENT, _READ_ERROR, _INVALID_ARGUMENT = 1, 2, 4
_NOT_OVERWRITING, _CANNOT_WRITE, _OUT_OF_MEMORY, _CANNOT_DECODE = 15, 16, 17, 25
_STATUS = {"written": 0, "larger": 98, "low-quality": 99}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        is_missing = message.startswith(("unrecognized", "no input")) or "expected one" in message
        status = _MISSING_ARGUMENT if is_missing else _INVALID_ARGUMENT
        self.exit(status, f"{self.format_usage()}  error: {printable(message)}\n")


def script() -> int:
    return cli.script(main)


def main(words: list[str] | None = None) -> int:
    parser = _parser()
    arguments = _parse(parser, sys.argv[1:] if words is None else words)

    def run() -> int:
        if not arguments.verbose:
            warnings.simplefilter("ignore")
        try:
            settings = _settings_from(arguments)
        except (Error, OSError) as error:
            parser.error(describe(error))
        statuses = [_convert(name, arguments, settings) for name in arguments.files]
        return next(filter(None, reversed(statuses)), 0)

    return cli.guarded(run)


def _parser() -> _Parser:
    parser = _Parser("pngquant", "%(prog)s [options] [ncolors] -- pngfile [pngfile ...]", __doc__)
    add = parser.add_argument
    add("files", nargs="*", help="or - for standard input and output")
    add("-f", "--force", action="store_true", help="replace existing outputs")
    add("--no-force", dest="force", action="store_false", help=argparse.SUPPRESS)
    add("--skip-if-larger", action="store_true", help="write only a smaller file, or exit with 98")
    add("-o", "--output", help="the file to write")
    add("--ext", help="replaces .png in each name (default: -fs8.png)")
    add("-Q", "--quality", metavar="MIN-MAX", help="below MIN, exit with 99")
    add("-s", "--speed", type=int, choices=EFFORT_AT_SPEED, default=4, metavar="N", help="1 to 11")
    add("--colors", type=int, metavar="N", help="the most colours, 2 to 256")
    add("--floyd", action="store_true", help="dither, unless --nofs is given; or --floyd=X")
    add("--nofs", "--ordered", dest="dithers", action="store_false", help="do not dither")
    add("--dither-strength", type=float, help=argparse.SUPPRESS)
    add("--posterize", type=int, default=0, metavar="N", help="drop so many low bits")
    add("--map", metavar="FILE", help="use this image's colours")
    add("--strip", action="store_true", help="leave out metadata")
    add("-v", "--verbose", action="store_true", help="say what became of each file")
    add("-q", "--quiet", dest="verbose", action="store_false", help=argparse.SUPPRESS)
    add("--transbug", "--iebug", action="store_true", help=argparse.SUPPRESS)
    add("-V", "--version", action="version", version=VERSION)
    return parser


def _parse(parser: _Parser, words: list[str]) -> argparse.Namespace:
    end = words.index("--") if "--" in words else len(words)
    arguments = parser.parse_intermixed_args(respelled(words[:end]))
    files = arguments.files + words[end + 1 :]
    if arguments.colors is None and files and re.fullmatch("[0-9]{1,9}", files[0]):
        arguments.colors = int(files[0])
        files = files[1:] or ["-"]
    if arguments.colors is None:
        arguments.colors = 256
    if not files:
        parser.error("no input files")
    if not 2 <= arguments.colors <= 256:
        parser.error("the number of colours must be from 2 to 256")
    if arguments.output and (arguments.ext or len(files) > 1):
        parser.error("--output takes one input, and no --ext")
    arguments.files = files
    arguments.dithers &= arguments.speed != UNDITHERED_SPEED
    return arguments


def _settings_from(arguments: argparse.Namespace) -> "OutputSettings":
    from gpumvq.arguments import make_options
    from gpumvq.batch.work import OutputSettings
    from gpumvq.options import CompressOptions
    from gpumvq.palette import Palette

    least, most = _quality_range(arguments.quality or "0-100")
    options = make_options(
        CompressOptions,
        arguments.colors,
        quality=None if most == 100 or arguments.map else most,
        effort=EFFORT_AT_SPEED[arguments.speed] if has_extension() else None,
        dither=arguments.dithers,
        dither_strength=arguments.dither_strength,
        posterize=arguments.posterize or None,
        palette=arguments.map and Path(arguments.map),
        strip=arguments.strip,
        png_type="indexed",
    )
    return OutputSettings(options, Palette.given(options), least)


def _quality_range(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,3})?(-)?([0-9]{1,3})?", text)
    if match and (match[1] or match[3]):
        first = int(match[1] or 0)
        # A number alone allows a tenth less.
        least, most = (first, int(match[3] or 100)) if match[2] else (first * 9 // 10, first)
        if least <= most <= 100:
            return least, most
    raise OptionError(f"quality must be MIN-MAX, from 0 to 100, not {text!r}")


def _output_for(name: str, arguments: argparse.Namespace) -> str:
    if arguments.output or name == "-":
        return arguments.output or "-"
    ending = arguments.ext or ("-fs8.png" if arguments.dithers else "-or8.png")
    return (name[:-4] if name.endswith((".png", ".PNG")) else name) + ending


def _convert(name: str, arguments: argparse.Namespace, settings: "OutputSettings") -> int:
    from gpumvq.batch.work import convert
    from gpumvq.io.reading.png_stream import without_animation
    from gpumvq.io.writing.atomic import check_writable, whole_file

    output = _output_for(name, arguments)
    status = _CANNOT_WRITE  # that of the step in hand, should it fail
    try:
        if output != "-":
            check_writable(Path(output), arguments.force)
        status = _READ_ERROR
        original = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        status = _CANNOT_DECODE
        still = without_animation(original)
        # pngquant keeps only the first frame. That is followed, but not at the cost of the source.
        if still is not original and Path(output).exists() and Path(output).samefile(name):
            return 0
        data, record = convert(still, len(original), settings)
        if data and arguments.skip_if_larger and len(data) >= len(original):
            data = None
            record["status"] = "larger"
        status = _CANNOT_WRITE
        if output == "-":
            sys.stdout.buffer.write(data or original)
        elif data:
            with whole_file(output, arguments.force) as file:
                file.write(data)
    except (Error, OSError, MemoryError) as error:
        say(f"  error: {name}: {describe(error).removeprefix(f'{name}: ')}")
        if isinstance(error, MemoryError):
            return _OUT_OF_MEMORY
        return _NOT_OVERWRITING if isinstance(error, FileExistsError) else status
    if arguments.verbose:
        say(f"{name}: {record['status']}, {record['colors']} colours, Q={record['quality']}")
    return _STATUS[record["status"]]
