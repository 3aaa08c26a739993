"""Pillow's encoders cannot be interrupted, so a long job goes to a process that can be ended."""

import contextlib
import io
import pickle
import subprocess
import sys
import tempfile
from typing import TYPE_CHECKING

from gpumvq import cancellation

if TYPE_CHECKING:
    from PIL.Image import Image

_QUICK_PIXELS = {"WEBP": 400_000, "TIFF": 2_000_000}  # at most about half a second
_PROGRAM = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
image, format, options = pickle.load(sys.stdin.buffer)
import io
image.save(file := io.BytesIO(), format, **options)
sys.stdout.buffer.write(file.getbuffer())
"""


def encoded(image: "Image", format: str, **options: object) -> bytes:
    is_long = image.width * image.height > _QUICK_PIXELS[format]
    # In a frozen program, `sys.executable` is no Python.
    if is_long and sys.executable and not getattr(sys, "frozen", False):
        with contextlib.suppress(OSError):
            if data := _in_a_process((image, format, options)):
                return data
    # Whatever failed there fails here too, with its own message.
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()


def _in_a_process(job: object) -> bytes | None:
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as reply:
        pickle.dump(sys.path, request)
        pickle.dump(job, request)
        request.seek(0)
        command = sys.executable, "-I", "-S", "-c", _PROGRAM
        child = subprocess.Popen(command, stdin=request, stdout=reply, stderr=subprocess.DEVNULL)
        try:
            while child.poll() is None:
                cancellation.check()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(cancellation.POLL_SECONDS)
        finally:
            child.kill()
            child.wait()
        reply.seek(0)
        return reply.read() if child.returncode == 0 else None
