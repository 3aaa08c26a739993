"""Reports what became of each file, and works out the exit status."""

import argparse
import collections
from collections.abc import Iterable
from pathlib import Path

from gpumvq.batch.work import OutputSettings, Record
from gpumvq.cli.terminal import progress_bar, say
from gpumvq.options.rules import in_units

_EXIT_STATUS = {"failed": 1, "low-quality": 99, "larger": 98}  # the first that applies
_WHY_IT_GREW = (
    "A JPEG usually grows, since JPEG suits photos better than any palette format. "
    "To make the file smaller, use --width or --max-size."
)
_MUCH_BYTES, _MUCH_SHARE = 200, 0.15
_MUCH_METADATA = (
    "A colour profile or other metadata is a large part of the output. "
    "To leave it out, use --strip."
)


def report(
    records: Iterable[Record], total: int, arguments: argparse.Namespace, settings: OutputSettings
) -> int:
    counts: collections.Counter[str] = collections.Counter()
    before = after = 0
    lossy_source_grew = has_much_metadata = False
    scores = []
    with progress_bar(total, "files", hidden=total == 1 or arguments.quiet) as move_bar:
        for record in records:
            counts[record["status"]] += 1
            if record["status"] == "written":
                before, after = before + record["input_bytes"], after + record["output_bytes"]
                lossy_source_grew |= record["output_bytes"] > record["input_bytes"] and _is_lossy(
                    record["input"]
                )
                metadata = record.get("metadata_bytes", 0)
                has_much_metadata |= metadata > max(
                    _MUCH_BYTES, _MUCH_SHARE * record["output_bytes"]
                )
                scores += [record["score"]] if "score" in record else []
                if arguments.verbose or (
                    total == 1 and record["output"] != "-" and not arguments.quiet
                ):
                    say(_facts(record))
            elif complaint := _complaint(record, settings):
                say(f"gpumvq: {record['input']}: {complaint}")
            for note in [] if arguments.quiet else record.get("notes", []):
                say(f"gpumvq: {record['input']}: note: {note}")
            if arguments.json:
                import json

                print(json.dumps(record), flush=True)
            move_bar(counts.total())
    if (total > 1 or counts["skipped"]) and not arguments.quiet:
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        tally += f", scoring {min(scores):.1f} or more" if scores else ""
        say(f"{tally}: {_savings(before, after)}" if before else tally)
    if has_much_metadata and not arguments.quiet:
        say(_MUCH_METADATA)
    if lossy_source_grew and not arguments.quiet:
        say(_WHY_IT_GREW)
    return next((code for status, code in _EXIT_STATUS.items() if counts[status]), 0)


def _facts(record: Record) -> str:
    look = f"score {record['score']:.1f}" if "score" in record else f"quality {record['quality']}"
    facts = f"{record['colors']} colours, {look}, {record['backend']}"
    savings = _savings(record["input_bytes"], record["output_bytes"])
    return f"{record['output']}: {facts}; {savings}, in {record['seconds']:.2f} s"


def _is_lossy(name: str) -> bool:
    return Path(name).suffix.lower() in (".jpg", ".jpeg", ".webp", ".avif", ".heic", ".heif")


def _complaint(record: Record, settings: OutputSettings) -> str | None:
    if record["status"] == "low-quality":
        return f"not written: quality {record['quality']} is below {settings.least_quality:g}"
    if record["status"] == "larger":
        return f"not written: {in_units(record['output_bytes'])} is larger than the input"
    return record.get("error")


def _savings(before: int, after: int) -> str:
    change = f"saved {in_units(before - after)} ({1 - after / before:.0%})"
    if after > before:
        change = f"saved nothing, {in_units(after - before)} larger"
    return f"{in_units(before)} to {in_units(after)}, {change}"
