"""What a PNG's other chunks say: its colour space, its size in print, which way is up, its text."""

import re
import struct
import zlib

from gpumvq.errors import TooLargeError
from gpumvq.io.picture import INCHES_A_METRE
from gpumvq.io.reading.tags import Coded, Tags

MOST_TEXT_BYTES = 64_000_000  # inflated, profile included; an editor's history reaches a few MB
_XMP = b"XML:com.adobe.xmp"
# Whole EXIF, IPTC or XMP blocks in hex, and single fields, as ImageMagick and ExifTool write them.
_PLACE_KEYWORD = re.compile(
    rb"(?i)^raw profile type|gps|location|latitude|longitude|^exif:makernote"
)
_PLACE_IN_XMP = re.compile(
    rb"(?i):(gps\w*|\w*location\w*|\w*latitude|\w*longi?tude|city|state|country\w*)\s*[=>/ ]"
)


def read_tags(chunks: list[tuple[bytes, bytes]], is_grey: bool) -> Tags:
    inflate, first = _Inflater(), dict(reversed(chunks))
    texts = [
        (name, body, _text(name, body, inflate))
        for name, body in chunks
        if name in (b"tEXt", b"zTXt", b"iTXt")
    ]
    by_keyword = {body.partition(b"\0")[0]: text for _, body, text in texts}
    orientation, dpi = _from_exif(first.get(b"eXIf"), by_keyword)
    text = tuple(
        (name, body)
        for name, body, said in texts
        if _may_pass(body.partition(b"\0")[0], said, orientation)
    )
    tags = Tags(orientation=orientation, dpi=dpi, text=text, is_grey=is_grey)
    if len(size := first.get(b"pHYs", b"")) == 9 and size[8] == 1:
        across, down = struct.unpack_from(">II", size)
        tags.dpi = across / INCHES_A_METRE, down / INCHES_A_METRE
    # The first of these that is understood holds, in the order of PNG's third edition.
    code = first.get(b"cICP", b"")
    if (
        len(code) == 4
        and code[2] == 0
        and (coded := Coded(code[0], code[1], code[3] == 1)).is_known
    ):
        tags.coded = coded
    elif icc := inflate(first.get(b"iCCP", b"").partition(b"\0")[2][1:]):
        tags.icc = icc
    elif b"sRGB" not in first:
        if len(gamma := first.get(b"gAMA", b"")) == 4:
            tags.gamma = int.from_bytes(gamma, "big") / 1e5
        if len(points := first.get(b"cHRM", b"")) == 32:
            tags.chromaticity = tuple(value / 1e5 for value in struct.unpack(">8I", points))
    return tags


class _Inflater:
    """Inflates chunk after chunk, within one limit for them all. A damaged one gives None."""

    def __init__(self) -> None:
        self._left = MOST_TEXT_BYTES

    def __call__(self, packed: bytes) -> bytes | None:
        inflater = zlib.decompressobj()
        try:
            data = inflater.decompress(packed, self._left + 1)
        except zlib.error:
            return None
        self._left -= len(data)
        if self._left < 0:
            raise TooLargeError(
                f"the text and profile are too large: the limit is {MOST_TEXT_BYTES / 1e6:g} MB"
            )
        return data if inflater.eof else None


def _text(name: bytes, body: bytes, inflate: _Inflater) -> bytes | None:
    rest = body.partition(b"\0")[2]
    if name != b"iTXt":
        return rest if name == b"tEXt" else inflate(rest[1:])
    text = rest[2:].split(b"\0", 2)[-1]
    return inflate(text) if rest.startswith(b"\1") else text


def _may_pass(keyword: bytes, text: bytes | None, orientation: int) -> bool:
    """Not what tells a place; nor what would turn the picture again, now that it is upright."""
    if text is None or not 0 < len(keyword) < 80 or _PLACE_KEYWORD.search(keyword):
        return False
    if orientation != 1 and (b"Orientation" in keyword or b":Orientation" in text):
        return False
    is_xmp = keyword == _XMP or b"ns.adobe.com" in text
    return not (is_xmp and _PLACE_IN_XMP.search(text.replace(b"\0", b"")))


def _from_exif(
    exif: bytes | None, texts: dict[bytes, bytes | None]
) -> tuple[int, tuple[float, float] | None]:
    in_hex, xmp = texts.get(b"Raw profile type exif"), texts.get(_XMP) or b""
    if not (exif or in_hex or b"tiff:Orientation" in xmp):
        return 1, None
    from PIL import Image

    from gpumvq.io.reading.pillow import dpi_of, orientation_of

    image = Image.Image()
    found = {"exif": exif, "Raw profile type exif": in_hex and in_hex.decode("latin-1"), "xmp": xmp}
    image.info.update({name: value for name, value in found.items() if value})
    return orientation_of(image), dpi_of(image)
