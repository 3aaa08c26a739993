"""Reads a PNG's colour space, its size in print, its orientation and its text."""

import re
import struct
import zlib

from gpumvq.errors import TooLargeError
from gpumvq.io.picture import INCHES_A_METRE, CopiedMetadata
from gpumvq.io.png_chunks import MOST_INFLATION, TEXTS
from gpumvq.io.reading.tags import Cicp, Tags

MOST_TEXT_BYTES = 64_000_000  # inflated, profile included; an editor's history reaches a few MB
_EXIF = b"eXIf", b"exIf", b"zxIf"  # with the names of its drafts
_ANCILLARY_AND_SAFE = rb"[a-z][a-zA-Z][A-Z][a-z]"
_INFLATING_STEP = 1 << 16
_XMP = b"XML:com.adobe.xmp"
# Whole EXIF, IPTC or XMP blocks in hex, and single fields, as ImageMagick and ExifTool write them.
_PLACE_KEYWORD = rb"(?i)^raw profile type|gps|location|latitude|longitude|^exif:makernote"
_PLACE_IN_XMP = rb"(?i):(gps|\w{0,40}(location|latitude|longi?tude)|(city|state)[=>/\s]|country)"


def read_tags(chunks: list[tuple[bytes, bytes]], leading: int, is_grey: bool) -> Tags:
    """Returns what the chunks state. The first `leading` of them came before the pixels."""
    budget, first = _TextBudget(), dict(reversed(chunks))
    texts = [(name, body, _text(name, body, budget)) for name, body in chunks if name in TEXTS]
    by_keyword = {body.partition(b"\0")[0]: text for _, body, text in texts}
    orientation, dpi = _from_exif(first.get(b"eXIf"), by_keyword)
    text = tuple(
        (name, body)
        for name, body, said in texts
        if _may_pass(body.partition(b"\0")[0], said, orientation)
    )
    size = first.get(b"pHYs", b"")
    copied = CopiedMetadata(
        (*_pixel_size(size, orientation), *text, *_safe_to_copy(chunks[:leading], orientation)),
        _safe_to_copy(chunks[leading:], orientation),
    )
    tags = Tags(orientation=orientation, dpi=dpi, copied=copied, is_grey=is_grey)
    if len(size) == 9 and size[8] == 1:
        across, down = struct.unpack_from(">II", size)
        tags.dpi = across / INCHES_A_METRE, down / INCHES_A_METRE
    # The first of these that is understood holds, in the order of PNG's third edition.
    code = first.get(b"cICP", b"")
    if len(code) == 4 and code[2] == 0 and (cicp := Cicp(code[0], code[1], code[3] == 1)).is_known:
        tags.cicp = cicp
    elif icc := budget.inflate(first.get(b"iCCP", b"").partition(b"\0")[2][1:]):
        tags.icc = icc
    elif b"sRGB" not in first:
        if len(gamma := first.get(b"gAMA", b"")) == 4:
            tags.gamma = int.from_bytes(gamma, "big") / 1e5
        if len(points := first.get(b"cHRM", b"")) == 32:
            tags.chromaticity = tuple(value / 1e5 for value in struct.unpack(">8I", points))
    return tags


class _TextBudget:
    """Keeps one limit for all the text of a file: plain, inflated, and what proves damaged."""

    def __init__(self) -> None:
        self._left = MOST_TEXT_BYTES

    def count(self, text: bytes) -> bytes:
        self._spend(len(text))
        return text

    def inflate(self, packed: bytes) -> bytes | None:
        """Returns the inflated text, or None if it is damaged."""
        inflater = zlib.decompressobj()
        parts = []
        try:
            for start in range(0, len(packed), _INFLATING_STEP):
                rest = packed[start : start + _INFLATING_STEP]
                while not inflater.eof and (part := inflater.decompress(rest, _INFLATING_STEP)):
                    parts.append(self.count(part))
                    rest = inflater.unconsumed_tail
        except zlib.error:
            self._spend(min(_INFLATING_STEP, MOST_INFLATION * len(packed)))  # the step that failed
            return None
        return b"".join(parts) if inflater.eof else None

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise TooLargeError(
                f"the text and profile are too large: the limit is {MOST_TEXT_BYTES / 1e6:g} MB"
            )


def _text(name: bytes, body: bytes, budget: _TextBudget) -> bytes | None:
    rest = body.partition(b"\0")[2]
    if name != b"iTXt":
        return budget.count(rest) if name == b"tEXt" else budget.inflate(rest[1:])
    text = rest[2:].split(b"\0", 2)[-1]
    return budget.inflate(text) if rest.startswith(b"\1") else budget.count(text)


def _pixel_size(body: bytes, orientation: int) -> tuple[tuple[bytes, bytes], ...]:
    if len(body) != 9:
        return ()
    return ((b"pHYs", body[4:8] + body[:4] + body[8:] if orientation > 4 else body),)


def _safe_to_copy(
    chunks: list[tuple[bytes, bytes]], orientation: int
) -> tuple[tuple[bytes, bytes], ...]:
    """Returns the unknown chunks that may be copied.

    Most hold an offset or a margin, which a turn makes false.
    """
    return tuple(
        (name, body)
        for name, body in chunks
        if orientation == 1
        and re.fullmatch(_ANCILLARY_AND_SAFE, name)
        and name not in (*TEXTS, *_EXIF, b"pHYs")
        and not body.startswith((b"Exif\0", b"II*\0", b"MM\0*"))
        and not _is_xmp_with_place(b"", body)
    )


def _may_pass(keyword: bytes, text: bytes | None, orientation: int) -> bool:
    """Returns whether a text may be copied: it must not tell a place, nor turn the picture."""
    if text is None or not 0 < len(keyword) < 80 or re.search(_PLACE_KEYWORD, keyword):
        return False
    if orientation != 1 and (b"Orientation" in keyword or b":Orientation" in text):
        return False
    return not _is_xmp_with_place(keyword, text)


def _is_xmp_with_place(keyword: bytes, text: bytes) -> bool:
    is_xmp = keyword == _XMP or b"ns.adobe.com" in text
    return is_xmp and bool(re.search(_PLACE_IN_XMP, text.replace(b"\0", b"")))


def _from_exif(
    exif: bytes | None, texts: dict[bytes, bytes | None]
) -> tuple[int, tuple[float, float] | None]:
    in_hex, xmp = texts.get(b"Raw profile type exif"), texts.get(_XMP) or b""
    if not (exif or in_hex or b"tiff:Orientation" in xmp):
        return 1, None
    from PIL import Image

    from gpumvq.io.reading.exif import dpi_of, orientation_of

    image = Image.Image()
    found = {"exif": exif, "Raw profile type exif": in_hex and in_hex.decode("latin-1"), "xmp": xmp}
    image.info.update({name: value for name, value in found.items() if value})
    return orientation_of(image), dpi_of(image)
