"""Opening an input file, and telling its format by its content. No decoder is loaded for this."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from gpumvq.errors import InputError

_HEIC_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx"}
_IMAGE_SUFFIXES = {
    "png",
    "jpg",
    "jpeg",
    "webp",
    "avif",
    "heic",
    "heif",
    "tif",
    "tiff",
    "bmp",
    "gif",
}


def head_of(file: IO[bytes]) -> bytes:
    """Enough of a file's start to tell its format. The file is left at position 0."""
    head = file.read(64)
    file.seek(0)
    return head


def sniff(head: bytes) -> str | None:
    """The format whose signature the head of a file carries."""
    if head[4:8] == b"ftyp":
        end = min(len(head), int.from_bytes(head[:4], "big"))
        brands = {head[at : at + 4] for at in range(8, end, 4)}
        return "AVIF" if brands & {b"avif", b"avis"} else "HEIC" if brands & _HEIC_BRANDS else None
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return "WebP"
    if head.startswith(b"BM") and head[15:18] == b"\0\0\0":  # a text may begin with BM too
        return "BMP"
    signatures = {
        "PNG": (b"\x89PNG\r\n\x1a\n",),
        "JPEG": (b"\xff\xd8\xff",),
        "GIF": (b"GIF87a", b"GIF89a"),
        "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    }
    return next((name for name, starts in signatures.items() if head.startswith(starts)), None)


def is_image(path: Path) -> bool:
    """By its content; or by its name, so that a damaged image is reported and not passed over."""
    if path.name.startswith(("._", ".gpumvq-")):  # macOS's resource forks; unfinished outputs
        return False
    if path.exists() and not path.is_file():
        return False
    if path.suffix[1:].lower() in _IMAGE_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return sniff(head_of(file)) is not None
    except OSError:
        return False


@contextlib.contextmanager
def opened(source: Any) -> Iterator[IO[bytes]]:
    """A seekable binary file at position 0."""
    if isinstance(source, str | os.PathLike):
        with Path(source).open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    elif isinstance(source, io.TextIOBase):
        raise InputError("the file is open as text; open it in binary mode, 'rb'")
    elif hasattr(source, "seekable") and source.seekable() and source.tell() == 0:
        yield source
    else:
        yield io.BytesIO(source.read())


@contextlib.contextmanager
def named_in_errors(source: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if isinstance(source, str | os.PathLike):
            error.args = (f"{source}: {error}",)
        raise
