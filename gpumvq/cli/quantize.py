"""`gpumvq quantize` turns images into small palette files."""

import argparse
import contextlib
import io
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from gpumvq import backends
from gpumvq.batch import work
from gpumvq.batch.plan import Job, names_folder, plan
from gpumvq.batch.work import OutputSettings, Record
from gpumvq.cli.parser import options_from
from gpumvq.cli.report import report
from gpumvq.cli.terminal import progress_bar
from gpumvq.errors import Error, OptionError
from gpumvq.io.picture import Picture
from gpumvq.io.reading.decoders import read_picture
from gpumvq.io.reading.files import named_in_errors
from gpumvq.io.writing import formats
from gpumvq.io.writing.atomic import check_writable, whole_file
from gpumvq.options import CompressOptions
from gpumvq.options.rules import number
from gpumvq.palette import Palette
from gpumvq.progress import ProgressCallback
from gpumvq.quantizer import designer_for
from gpumvq.search.plan import check_available
from gpumvq.second_run import shared_before, tables_of


def run(arguments: argparse.Namespace) -> int:
    inputs, output = arguments.inputs, arguments.output
    is_piped = "-" in (*inputs, output)
    to_one_file = output not in (None, "-") and (is_piped or not names_folder(inputs, output))
    default_ending = ".png" if output else "-or8.png" if arguments.dither == "none" else "-fs8.png"
    ending = arguments.ext or default_ending
    ending = ending if "." in ending else f".{ending}"
    settings = settings_from(
        arguments, formats.output_format(output if to_one_file else f"name{ending}")
    )
    if is_piped:
        with _file_progress(arguments) as on_progress:
            record = _convert_stream(arguments, settings, on_progress)
        return report([record], 1, arguments, settings)

    jobs = plan(inputs, output, ending)
    early = [
        work.record_without_work(job, arguments.force, arguments.skip_existing) for job in jobs
    ]
    left = [job for job, record in zip(jobs, early, strict=True) if record is None]
    if arguments.shared_palette and left:
        # Inputs that are done count too, so that a rerun arrives at the same palette.
        settings = settings._replace(fixed=_shared_palette(jobs, settings.options))
    if arguments.scheduler:
        from gpumvq.batch.cluster import run_on_cluster

        records = run_on_cluster(left, settings, arguments.force, arguments.scheduler)
    else:
        backends.choose(settings.options)  # one that is missing is one error, not one a file
        records = (
            _run_alone(left[0], settings, arguments)
            if len(jobs) == len(left) == 1
            else _run_all(left, settings, arguments.force)
        )
    return report(itertools.chain(filter(None, early), records), len(jobs), arguments, settings)


def _shared_palette(jobs: list[Job], options: CompressOptions) -> Palette:
    """Returns one palette for all the inputs, which is the one that they have if they are done."""
    first_stamped: list[Path] = []

    def pictures() -> Iterator[Picture]:
        for job, picture in _readable(jobs, options.max_pixels):
            if picture.stamped_file and not first_stamped:
                first_stamped.append(job.source)
            yield picture

    designer = designer_for(pictures(), options)
    used = designer.exact_colors(options.colors)
    if first_stamped and used is not None:
        files = (picture.stamped_file for _, picture in _readable(jobs, options.max_pixels))
        if earlier := shared_before(files, [used, *tables_of(first_stamped[0])], options):
            return earlier
    return designer.for_all(options.colors)


def _run_all(jobs: list[Job], settings: OutputSettings, replaces: bool) -> Iterator[Record]:
    from gpumvq.batch.local import run_here

    return run_here(jobs, settings, replaces)


def _run_alone(
    job: Job, settings: OutputSettings, arguments: argparse.Namespace
) -> Iterator[Record]:
    if arguments.early and job.source == Path(arguments.early):
        job = job._replace(early=arguments.early)
    with _file_progress(arguments) as on_progress:
        record = work.process(job, settings, arguments.force, on_progress)
    yield record


@contextlib.contextmanager
def _file_progress(arguments: argparse.Namespace) -> Iterator[ProgressCallback]:
    with progress_bar(100, "%", arguments.quiet) as move_bar:
        yield lambda share: move_bar(100 * share)


def settings_from(arguments: argparse.Namespace, format: str) -> OutputSettings:
    least, wanted = _quality_range(arguments.quality)
    if arguments.palette and "-" in (arguments.quality or ""):
        wanted = None  # with a given palette only MIN has a meaning
    options = options_from(CompressOptions, arguments, quality=wanted, format=format)
    check_available(options)
    return OutputSettings(
        options=options,
        fixed=Palette.given(options),
        least_quality=least,
        skip_if_larger=arguments.skip_if_larger,
        keeps_time=arguments.preserve,
    )


def _quality_range(text: str | None) -> tuple[float, float | None]:
    if text is None:
        return 0, None
    match = re.fullmatch(r"(?:([0-9]+)?-)?([0-9]+(?:\.[0-9]+)?)?", text)
    if not match or not any(match.groups()):
        raise OptionError(f"quality must be MAX or MIN-MAX, from 0 to 100, not {text!r}")
    least, wanted = float(match[1] or 0), number("quality", float(match[2] or 100), 0, 100)
    if least > wanted:
        raise OptionError(f"quality is {text}, but its MIN must not be above its MAX")
    return least, wanted


def _readable(jobs: list[Job], max_pixels: int) -> Iterator[tuple[Job, Picture]]:
    for job in jobs:
        with contextlib.suppress(Error, OSError):  # it is reported when its turn comes
            yield job, read_picture(job.source, max_pixels)


def _convert_stream(
    arguments: argparse.Namespace, settings: OutputSettings, on_progress: ProgressCallback
) -> Record:
    source, output = arguments.inputs[0], arguments.output or "-"
    if len(arguments.inputs) > 1:
        raise OptionError("standard input and output carry one image, so - takes one input")
    if output == "-" and (arguments.json or sys.stdout.isatty()):
        raise OptionError("an image on standard output cannot share it with a terminal or --json")
    if output != "-":
        check_writable(Path(output), arguments.force)
    original = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    with named_in_errors("standard input" if source == "-" else source):
        data, facts = work.convert(io.BytesIO(original), len(original), settings, on_progress)
    if output == "-":
        sys.stdout.buffer.write(data or original)  # as with pngquant, a pipeline gets an image
    elif data:
        with whole_file(output, arguments.force) as file:
            file.write(data)
    return {"input": source, "output": output} | facts
