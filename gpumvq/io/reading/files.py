"""Opens an input file, and tells its format by its content. No decoder is loaded for this."""

import contextlib
import io
import itertools
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from gpumvq.errors import InputError

_HEIC_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx"}
_IMAGE_SUFFIXES = "png jpg jpeg webp avif heic heif tif tiff bmp gif"
_RAW_SUFFIXES = "3fr arw cr2 cr3 dcr dng erf iiq kdc mef mos nef nrw orf pef raf rw2 sr2 srf srw"
_RAW_SIGNATURES = b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0"
_PHOTOMETRIC, _SUB_IMAGES, _DNG_VERSION = 262, 330, 50706
_SENSOR_DATA = 32803, 34892  # as photometric interpretations: a colour filter array; linear raw
_MOST_DIRECTORIES = 16


def head_of(file: IO[bytes]) -> bytes:
    """Returns enough of a file's start to tell its format. The file is left at position 0."""
    head = file.read(256)
    file.seek(0)
    return head


def sniff(head: bytes) -> str | None:
    """Returns the format whose signature the head of a file carries."""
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


def is_camera_raw(file: IO[bytes]) -> bool:
    """Returns whether it is a RAW, most of which are TIFFs that begin with a preview.

    The file is left at position 0.
    """
    head = head_of(file)
    if head.startswith(_RAW_SIGNATURES) or head[4:12] == b"ftypcrx " or head[8:11] == b"CR\2":
        return True
    try:
        return head[:4] in (b"II*\0", b"MM\0*") and _has_sensor_data(file, head)
    except struct.error:
        return False  # the decoder says what is wrong with it
    finally:
        file.seek(0)


def _has_sensor_data(file: IO[bytes], head: bytes) -> bool:
    order = "<" if head.startswith(b"II") else ">"

    def read(layout: str, at: int) -> tuple[Any, ...]:
        file.seek(at)
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    directories = list(read("I", 4))
    for start in itertools.islice(directories, _MOST_DIRECTORIES):
        (entries,) = read("H", start)
        for at in range(start + 2, start + 2 + 12 * entries, 12):
            tag, _, count, value = read("HHII", at)
            if tag == _DNG_VERSION or (
                tag == _PHOTOMETRIC and read("H", at + 8)[0] in _SENSOR_DATA
            ):
                return True
            if tag == _SUB_IMAGES:
                directories += (
                    read(f"{min(count, _MOST_DIRECTORIES)}I", value) if count > 1 else [value]
                )
        directories += filter(None, read("I", start + 2 + 12 * entries))
    return False


def is_image(path: Path) -> bool:
    """Judges by content, or by name, so that a damaged image is reported and not passed over."""
    if path.name.startswith(("._", ".gpumvq-")):  # macOS's resource forks; unfinished outputs
        return False
    if path.exists() and not path.is_file():
        return False
    suffix = path.suffix[1:].lower()
    if suffix in _RAW_SUFFIXES.split():
        return False
    if suffix in _IMAGE_SUFFIXES.split() and not suffix.startswith("tif"):
        return True
    try:
        with path.open("rb") as file:
            is_known = suffix in _IMAGE_SUFFIXES.split() or sniff(head_of(file)) is not None
            return is_known and not is_camera_raw(file)
    except OSError:
        return suffix in _IMAGE_SUFFIXES.split()


@contextlib.contextmanager
def opened(source: Any) -> Iterator[IO[bytes]]:
    """Yields a seekable binary file at position 0."""
    if isinstance(source, str | os.PathLike):
        with Path(source).open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    elif isinstance(source, bytes | bytearray | memoryview):
        yield io.BytesIO(source)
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
