"""The pre-commit hook replaces each PNG with a smaller one, if it can make one."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpumvq import cli
from gpumvq.batch.local import run_here
from gpumvq.batch.plan import Job
from gpumvq.batch.work import Record
from gpumvq.cli.parser import parse
from gpumvq.cli.quantize import settings_from
from gpumvq.cli.terminal import say
from gpumvq.errors import InputError
from gpumvq.io.reading.files import head_of, sniff
from gpumvq.io.reading.png_stream import read_chunks
from gpumvq.options.rules import in_units


def script() -> int:
    """Runs as a console script, which unlike `python -m` imports nothing from the user's folder."""
    return cli.script(lambda: main(sys.argv[1:]))


def main(words: Sequence[str]) -> int:
    """Runs the hook, which fails only for an unreadable file. pre-commit notices changes itself."""
    arguments = parse(["quantize", *words])

    def run() -> int:
        settings = settings_from(arguments, "png")._replace(skip_if_larger=True)
        jobs = [Job(path, path) for path in map(Path, arguments.inputs) if _is_still_png(path)]
        return _report(run_here(jobs, settings, replace=True))

    return cli.guarded(run)


def _is_still_png(path: Path) -> bool:
    """Judges by content, since a .png may be a JPEG, an animation or a Git LFS pointer."""
    with path.open("rb") as file:
        head = head_of(file)
        if sniff(head) != "PNG" or head[12:16] == b"CgBI":
            return False
        # The job itself reports a damaged file, with its name.
        with contextlib.suppress(InputError):
            return all(name != b"acTL" for name, _ in read_chunks(file))
        return True


def _report(records: Iterator[Record]) -> int:
    status = 0
    for record in records:
        if record["status"] == "failed":
            say(f"{record['input']}: {record['error']}")
            status = 1
        elif record["status"] == "written" and record["output_bytes"] < record["input_bytes"]:
            sizes = in_units(record["input_bytes"]), in_units(record["output_bytes"])
            say(f"{record['input']}: {sizes[0]} to {sizes[1]}")
    return status


if __name__ == "__main__":
    sys.exit(script())
