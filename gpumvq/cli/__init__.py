"""Runs the command line. Each command's module is loaded only when that command runs."""

import contextlib
import gc
import importlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from gpumvq.cli.deferred_imports import defer_imports
from gpumvq.cli.signals import cancelling_on_signals
from gpumvq.cli.streams import replace_closed_streams
from gpumvq.cli.terminal import say
from gpumvq.errors import Error, OptionError, describe

if TYPE_CHECKING:
    from argparse import Namespace

_OBJECTS_AT_START = 400_000  # This is more than the imports make, none of which is garbage.


def main(argv: Sequence[str] | None = None) -> int:
    def run() -> int:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        return importlib.import_module(f"gpumvq.cli.{arguments.command}").run(arguments)

    return guarded(run)


def guarded(command: Callable[[], int]) -> int:
    """Returns the command's exit status. A failure or a signal gives one too, and no traceback."""
    # Starting BLAS's threads takes longer than quantizing a photo, and they would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with cancelling_on_signals(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"gpumvq: warning: {message}")
            status = command()
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("gpumvq: interrupted")
        return 130
    except BrokenPipeError:
        _drop_output()
        return 1
    except (Error, OSError, MemoryError) as error:
        say(f"gpumvq: error: {describe(error)}")
        if isinstance(error, OSError) and error.filename is None:
            _drop_output()
        return 2 if isinstance(error, OptionError) else 1


def script(program: Callable[[], int] = main) -> int:
    """Runs a program that has its process to itself, and so need not collect garbage at exit."""
    gc.set_threshold(_OBJECTS_AT_START)
    defer_imports()
    with contextlib.suppress(ImportError):
        from gpumvq import _native

        _native.use_huge_pages()
    replace_closed_streams()
    status = program()
    gc.freeze()
    # Taking the interpreter apart is a tenth of a small image's time, and nothing else is running.
    needs_tidy_exit = any(name in sys.modules for name in ("multiprocessing", "cupy", "coverage"))
    if threading.active_count() == 1 and not needs_tidy_exit:
        sys.stderr.flush()
        os._exit(status)
    return status


def _parse(words: Sequence[str]) -> "Namespace":
    """Parses the words. Loading the parser takes long enough to decode a small picture."""
    from gpumvq.cli import early

    begun = early.before_parsing(words)
    from gpumvq.cli.parser import parse

    arguments = parse(words)
    arguments.early = early.after_parsing(arguments, begun)
    return arguments


def _drop_output() -> None:
    """Keeps Python from failing again when it flushes standard output at exit."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
