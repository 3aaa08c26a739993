"""Decodes image files. A file is told by its content, and only the listed decoders see it."""

import contextlib
import functools
import importlib
import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

from gpumvq import cancellation
from gpumvq.errors import (
    Error,
    InputError,
    TooLargeError,
    UnknownFormatError,
    check_size,
    describe,
    missing_extra,
)
from gpumvq.io.picture import Picture
from gpumvq.io.reading import pillow_internals, png
from gpumvq.io.reading.early import DecodingPath
from gpumvq.io.reading.files import head_of, is_camera_raw, named_in_errors, opened, sniff
from gpumvq.io.reading.png_stream import Stream, read_stream
from gpumvq.io.stamp import read_if_stamped
from gpumvq.options import Options

if TYPE_CHECKING:
    from gpumvq.io.reading.jpeg import Decoded

_IN_ONE_CALL = "WebP", "AVIF", "HEIC", "TIFF"
_DECODERS = {
    "PNG": "Png",
    "JPEG": "Jpeg",
    "WebP": "WebP",
    "AVIF": "Avif",
    "TIFF": "Tiff",
    "BMP": "Bmp",
    "GIF": "Gif",
}


def read_picture(source: Any, max_pixels: int, framing: Options | None = None) -> Picture:
    """Returns the file's picture, which may be reduced if the `framing` will scale it down."""
    with opened(source) as file, named_in_errors(source):
        kind = file_format(file)
        with decoding(kind):
            early = source.take() if isinstance(source, DecodingPath) else None
            decode = functools.partial(_decoded, file, kind, max_pixels, framing, early)
            # A caller's own file is read on the caller's thread.
            is_long = kind in _IN_ONE_CALL and isinstance(source, str | os.PathLike)
            picture = cancellation.call_without_blocking_ctrl_c(decode) if is_long else decode()
        return replace(picture, stamped_file=read_if_stamped(file))


def _decoded(
    file: IO[bytes],
    kind: str,
    max_pixels: int,
    framing: Options | None,
    early: "Stream | Decoded | None",
) -> Picture:
    if isinstance(early, Stream):
        return png.picture_of(early)
    if kind == "PNG":
        return png.picture_of(read_stream(file, max_pixels))
    from gpumvq.io.reading import heif, jpeg, pillow

    if kind == "JPEG":
        decoded = early or jpeg.read(file, max_pixels, framing)
        picture = pillow.from_pillow(decoded.image, max_pixels, rgb=decoded.rgb)
        return replace(picture, reduction=decoded.reduction)
    image = open_header(file, kind, max_pixels)
    if kind == "TIFF":
        from gpumvq.io.reading import tiff

        return tiff.picture_of(image, file, max_pixels)
    _refuse_sequences(image, kind)
    cicp = heif.cicp_of(file) if kind == "AVIF" else None
    return pillow.from_pillow(image, max_pixels, cicp)


def header_size(source: Any, max_pixels: int) -> tuple[int, int]:
    """Returns the width and height that a file's header states."""
    with opened(source) as file:
        kind = file_format(file)
        with decoding(kind):
            if kind != "PNG":
                return open_header(file, kind, max_pixels).size
            check_size(*(size := _claimed_size(head_of(file), kind)), max_pixels)
            return size


@contextlib.contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turns whatever a decoder raises on a damaged file into an InputError."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        from PIL import Image

        if isinstance(error, Image.DecompressionBombError):
            limit = 2 * (Image.MAX_IMAGE_PIXELS or 0) / 1e6
            message = f"the image is too large: Pillow reads {kind} up to {limit:.0f} megapixels"
            raise TooLargeError(message) from error
        raise InputError(f"the {kind} file is damaged or truncated ({describe(error)})") from error


def file_format(file: IO[bytes]) -> str:
    head = head_of(file)
    kind = sniff(head)
    if is_camera_raw(file):
        raise UnknownFormatError(
            "the file is a camera RAW, of which only a small preview could be read; "
            "develop it to JPEG, TIFF or PNG first"
        )
    if kind:
        return kind
    if not head:
        raise UnknownFormatError("the file is empty")
    is_clip = head[4:8] == b"ftyp" or head[8:12] == b"AVI " or head.startswith(b"\x1aE\xdf\xa3")
    raise UnknownFormatError(
        "the file is not an image of a supported format "
        "(PNG, JPEG, WebP, AVIF, HEIC, TIFF, BMP, GIF)"
        + ("; for a clip, use `gpumvq video`" if is_clip else "")
    )


def open_header(file: IO[bytes], kind: str, max_pixels: int, what: str = "the image") -> Any:
    """Returns a Pillow image that is not decoded yet, and is within the limit."""
    from PIL import Image

    # Image.open would try every plug-in, and its size limit can be lifted only for all callers.
    if kind == "HEIC":
        decoder = _heic_decoder()
    else:
        plugin = importlib.import_module(f"PIL.{_DECODERS[kind]}ImagePlugin")
        decoder = getattr(plugin, f"{_DECODERS[kind]}ImageFile")
    check_size(*_claimed_size(head_of(file), kind), max_pixels, what)
    try:
        image = decoder(file)
    except SyntaxError:
        if kind == "TIFF":
            from gpumvq.io.reading import tiff

            tiff.refuse_unknown_layout(file)
        raise
    check_size(image.width, image.height, max_pixels, what)
    if kind == "TIFF":  # its loader applies Pillow's own limit unless the memory is there already
        stored = image.tag_v2[256], image.tag_v2[257]
        if stored[0] * stored[1] > (Image.MAX_IMAGE_PIXELS or max_pixels):
            pillow_internals.decode_into(image, Image.new(image.mode, stored, None))
    return image


def _claimed_size(head: bytes, kind: str) -> tuple[int, int]:
    """Returns the size in the first bytes, for the formats whose decoders allocate as they open."""
    if kind == "GIF":
        return struct.unpack_from("<HH", head, 6)
    if kind == "PNG" and head[12:16] == b"IHDR":
        return struct.unpack_from(">II", head, 16)
    if kind == "WebP" and head[12:16] == b"VP8X":
        return int.from_bytes(head[24:27], "little") + 1, int.from_bytes(head[27:30], "little") + 1
    return 0, 0


def _heic_decoder() -> Any:
    # pi-heif is the discontinued, decoding half of pillow-heif, which earlier releases installed.
    for package in ("pillow_heif", "pi_heif"):
        with contextlib.suppress(ImportError):
            return importlib.import_module(package).HeifImageFile
    raise missing_extra("reading HEIC", "heic")


def _refuse_sequences(image: Any, kind: str) -> None:
    # The other items of a HEIC file are depth maps and the like.
    if kind != "HEIC" and getattr(image, "is_animated", False):
        raise InputError(f"the {kind} file is animated; use `gpumvq video` to keep its frames")
