"""The command line as a process of its own."""

import contextlib
import fcntl
import os
import pty
import resource
import struct
import subprocess
import sys
import termios
import time

COMMAND = sys.executable, "-m", "gpumvq"


def command(*words, **options):
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, timeout=120, **options)


def start(*words, **options):
    return subprocess.Popen([*COMMAND, *map(str, words)], stderr=subprocess.PIPE, **options)


def on_terminal(*words):
    """All that a command shows on a terminal."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    shown = b""
    with subprocess.Popen([*COMMAND, *map(str, words)], stdout=theirs, stderr=theirs):
        os.close(theirs)
        with contextlib.suppress(OSError):  # Linux ends a terminal with an error
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    return shown.decode()


def disk_full_at(size):
    """For preexec_fn: writing a file past this size fails, as on a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def peak_megabytes(*words):
    """A command's peak memory and its errors. A small parent keeps the figure the command's own."""
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", parent, *COMMAND, *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    return int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3), done.stderr


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return found
