"""Puts one fault at a time into the kernels, and sees whether `battery` notices.

    python -m tests.cuda.mutate [COUNT | TEXT]

COUNT mutants are drawn with a fixed seed; TEXT picks those whose name holds it. The exit status is
1 if one survives that `harmless.txt` does not explain.
"""

import collections
import hashlib
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from gpumvq.backends.cuda import runtime
from gpumvq.machine import cores
from tests.cuda import battery, simulator

KERNELS = runtime.kernel_folder()
SECONDS = 60  # after which a mutant is taken to hang
SWAPS = {
    **{"+": "-", "-": "+", "*": "+", "/": "%", "%": "/", "+=": "-=", "|=": "&="},
    **{"<": "<=", "<=": "<", ">": ">=", ">=": ">", "==": "!=", "!=": "=="},
    **{"&&": "||", "||": "&&", "&": "|", "|": "&", "<<": ">>", ">>": "<<"},
}
RULES = {
    "operator": (rf"(?<= )({'|'.join(map(re.escape, SWAPS))})(?= )", SWAPS.get),
    "constant": (r"(?<![\w.\[])\d+\b", lambda text: str(int(text) + 1)),
    "index": (
        r"(?<=\[)[\dc](?=\](?! =))|(?<![\w.])[xy]\b(?! =)",
        lambda text: {"x": "y", "y": "x", "0": "1"}.get(text, "0"),
    ),
    "barrier": (r"__syncthreads\(\)", lambda _: ""),
    "swap": (r"atomicCAS\([^;]*\)", lambda text: text.replace("atomicCAS", "read_then_or")),
    "short offset": (r"\w+ / width \* row_stride", "int({})".format),
    "short sum": (r"(?<== )(fields|cell)\[[a-z][^]]*\]", "u32({})".format),
}
CAUGHT, SURVIVED, INVALID = "caught", "survived", "does not compile"


@dataclass(frozen=True)
class Mutant:
    name: str  # the file, and the line with the fault marked: it holds when other lines move
    file: Path
    text: str


def mutants():
    for path in sorted([*KERNELS.glob("common/*"), *KERNELS.glob("cuda/*")]):
        lines = path.read_text().split("\n")
        for number, line in enumerate(lines):
            code = "" if line.startswith("#") else line.partition("//")[0]
            for pattern, change in RULES.values():
                for found in re.finditer(pattern, code):
                    before, new, after = (
                        code[: found.start()],
                        change(found[0]),
                        code[found.end() :],
                    )
                    name = f"{path.name}: " + f"{before}«{found[0]}→{new}»{after}".strip()
                    text = "\n".join([*lines[:number], before + new + after, *lines[number + 1 :]])
                    yield Mutant(name, path.relative_to(KERNELS), text)


def includes(source, file):
    names = re.findall(r'#include "(.*)"', (KERNELS / source).read_text())
    return Path(source) == file or any(includes(name, file) for name in names)


def try_in_child(mutant, folder, expected):
    """Exits with 0 if all is as expected, and with 3 if the mutant does not compile."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    signal.alarm(SECONDS)
    runtime.kernel_folder = lambda: folder
    try:
        with simulator.plugged_in(pool=False), simulator.emulated():
            for name in expected:
                if includes(f"cuda/{name}.cu", mutant.file):
                    battery.check(name, expected[name])
    except subprocess.CalledProcessError:
        os._exit(3)
    os._exit(0)  # a normal exit would try to join the pool's threads, and fail


def fate(mutant, expected):
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(KERNELS, Path(scratch, "kernels"))
        (folder / mutant.file).write_text(mutant.text)
        child = multiprocessing.get_context("fork").Process(
            target=try_in_child, args=(mutant, folder, expected)
        )
        child.start()
        child.join()
    return {0: SURVIVED, 3: INVALID}.get(child.exitcode, CAUGHT)


def order_of_drawing(mutant):
    """Barriers, swaps and sums that are cut short are few, and come first."""
    is_rare = any(mark in mutant.name for mark in ("«__sync", "«atomicCAS", "→u32(", "→int("))
    return not is_rare, hashlib.sha256(mutant.name.encode()).digest()


def main(which="120"):
    simulator.install()
    expected = {name: battery.right_answers(name) for name in battery.CHECKS}
    unchanged = Mutant("", Path("common/pixel.h"), (KERNELS / "common/pixel.h").read_text())
    drawn = sorted(mutants(), key=order_of_drawing)
    drawn = drawn[: int(which)] if which.isdigit() else [m for m in drawn if which in m.name]
    harmless = Path(__file__).with_name("harmless.txt").read_text().splitlines()
    counts = collections.Counter()
    with ThreadPoolExecutor(cores()) as pool:
        if pool.submit(fate, unchanged, expected).result() != SURVIVED:
            sys.exit("the battery fails with no fault put in")
        for mutant, end in zip(drawn, pool.map(lambda m: fate(m, expected), drawn), strict=True):
            end = "harmless" if end == SURVIVED and mutant.name in harmless else end
            counts[end] += 1
            if end == SURVIVED:
                print(mutant.name, flush=True)
    print(", ".join(f"{count} {end}" for end, count in counts.items()))
    return int(counts[SURVIVED] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
