"""Runs the benchmarks and prints Markdown. The exit status is 1 if a target is missed."""

import argparse
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    batches,
    calibrate,
    clips,
    earlier,
    error,
    gifs,
    graphics,
    growth,
    host_time,
    large,
    look,
    ordinary,
    parsers,
    service,
    speed,
    thumbnails,
    video,
    web,
)
from benchmarks.common import Data, misses, present_backends
from gpumvq.machine import cores

PARTS = {
    "large": large.measure,
    "share": large.gpu_share,
    "ordinary": ordinary.measure,
    "thumbnails": thumbnails.measure,
    "batches": batches.measure,
    "gifski": clips.against_gifski,
    "cores": clips.cores_busy,
    "web": web.measure,
    "butteraugli": web.second_judge,
    "graphics": graphics.measure,
    "folders": web.folders,
    "quality": calibrate.floors,
    "error": error.measure,
    "look": look.measure,
    "speed": speed.measure,
    "stages": speed.stage_shares,
    "diplib": speed.against_diplib,
    "growth": growth.measure,
    "video": video.measure,
    "gifsicle": gifs.measure,
    "webp": gifs.webp,
    "scaling": video.scaling,
    "frames": video.frame_rates,
    "parsers": parsers.measure,
    "service": service.measure,
}
ON_REQUEST = {
    "earlier": earlier.measure,
    "host": host_time.measure,
    "efforts": large.efforts,
    "artefacts": large.artefacts,
    "calibrate": calibrate.measure,
    "chart": look.chart,
    "curves": web.curves,
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="has cq100/, photos/, web/ and video/")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, *ON_REQUEST], default=list(PARTS))
    parser.add_argument("--corpus", type=Path, help="what python -m benchmarks.corpus has built")
    parser.add_argument("--earlier", type=Path, help="a Python that has an earlier release")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.data and not all((arguments.data / name).is_dir() for name in ("cq100", "photos")):
        parser.error(f"{arguments.data} needs the folders cq100/ and photos/")
    print(f"{platform.machine()}, {cores()} cores; back ends: {', '.join(present_backends())}")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            given = arguments.repeats, arguments.corpus, arguments.earlier
            data = Data(arguments.data, Path(scratch), *given)
            (PARTS | ON_REQUEST)[name](data)
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
