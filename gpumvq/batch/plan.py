"""Decides and checks which input goes to which output, before anything is written."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gpumvq.errors import InputError, OptionError
from gpumvq.io.reading.files import is_image
from gpumvq.io.writing.formats import FORMATS


class Job(NamedTuple):
    source: Path
    output: Path
    makes_folders: bool = False
    early: os.PathLike[str] | None = None  # the source, if its decoding has begun


def find_images(inputs: Sequence[str], skip: Path | None = None) -> Iterator[tuple[Path, Path]]:
    """Yields each file, with its path within the folder that it was found under.

    `skip` is a subfolder.
    """
    for root in map(Path, inputs):
        if not root.is_dir():
            yield root, Path(root.name)
            continue
        unreadable: list[OSError] = []
        for folder, subfolders, names in os.walk(root, onerror=unreadable.append):
            subfolders[:] = sorted(s for s in subfolders if Path(folder, s).resolve() != skip)
            paths = (Path(folder, name) for name in sorted(names))
            yield from ((path, path.relative_to(root)) for path in paths if is_image(path))
        # Reading one fails like any bad file, and so it is reported.
        yield from ((Path(e.filename), Path(Path(e.filename).name)) for e in unreadable)


def names_folder(inputs: Sequence[str], output: str) -> bool:
    path = Path(output)
    if path.is_dir() or output.endswith(("/", os.sep)):
        return True
    many = len(inputs) > 1 or Path(inputs[0]).is_dir()
    if many and (path.exists() or path.suffix[1:].lower() in FORMATS):
        raise OptionError(f"several images need a folder to go to, and {output} names a file")
    return many or not (path.suffix or path.exists())


def plan(inputs: Sequence[str], output: str | None, ending: str) -> list[Job]:
    """Returns a job for each input.

    `ending` replaces each input's suffix, unless `output` names one file.
    """
    if output is not None and not names_folder(inputs, output):
        return [Job(Path(inputs[0]), Path(output))]
    folder = None if output is None else Path(output)
    found = list(find_images(inputs, folder.resolve() if folder else None))
    jobs = []
    for source, relative in found:
        place = folder / relative if folder else source
        jobs.append(Job(source, place.parent / (place.stem + ending), folder is not None))
    if folder is None:
        # What an earlier run wrote beside its inputs is not an input.
        written = {job.output for job in jobs if job.output.stem != job.source.stem}
        jobs = [job for job in jobs if job.source not in written]
    if not jobs:
        raise InputError(f"no images were found in {', '.join(inputs)}")
    return _without_clashes(jobs)


def _without_clashes(jobs: list[Job]) -> list[Job]:
    sources = {_identity(job.source): job.source for job in jobs}
    by_output: dict[str, Job] = {}
    for job in jobs:
        source, output = _identity(job.source), _identity(job.output)
        first = by_output.setdefault(output, job)
        if _identity(first.source) != source:
            raise OptionError(
                f"{first.source} and {job.source} would both be written to the same {job.output}"
            )
        if output in sources and output != source:
            raise OptionError(
                f"the output of {job.source} would replace the input {sources[output]}"
            )
    return list(by_output.values())


def _identity(path: Path) -> str:
    name = os.path.realpath(path)
    return name.casefold() if sys.platform in ("darwin", "win32") else name
