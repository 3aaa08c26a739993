"""This is the only module that touches attributes which Pillow does not document.

Each function first looks for what it needs. If a release of Pillow has changed that, it does
nothing, and its caller goes on with Pillow's public interface.
"""

from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from PIL.Image import Image


def _has(image: "Image", *names: str) -> bool:
    return all(hasattr(image, name) for name in names)


def read_in_blocks(image: "Image", size: int) -> None:
    """Makes the decoder take so many bytes of the file between two returns to Python."""
    if _has(image, "decodermaxblock"):
        vars(image)["decodermaxblock"] = size


def decode_into(image: "Image", memory: "Image") -> None:
    """Asks an image that is not loaded yet to decode into the pixels of another."""
    if _has(image, "_im") and _has(memory, "im"):
        image.im = memory.im


def has_decoded_into(image: "Image", memory: "Image") -> bool:
    """Returns whether a loaded image did as `decode_into` asked."""
    return _has(image, "_im") and image.im is memory.im


def decode_low_bytes(image: "Image") -> None:
    """Makes a 16-bit image give each sample's low byte, where Pillow gives the high one.

    If it cannot, the high byte stands in for the low one, which is right to one level in 256.
    """
    tiles: list[Any] = getattr(image, "tile", [])
    if all(hasattr(tile, "_replace") for tile in tiles):
        vars(image)["tile"] = [tile._replace(args=_with_other_byte(tile.args)) for tile in tiles]


def _with_other_byte(arguments: Any) -> Any:
    """Returns a decoder's arguments, with the byte order of their raw mode turned round."""
    if isinstance(arguments, tuple):
        return _with_other_byte(arguments[0]), *arguments[1:]
    if arguments.endswith(";16B"):
        return arguments[:-1] + "L"
    return arguments[:-1] + "B" if arguments.endswith((";16L", ";16N")) else arguments


def open_tiff_mask(file: IO[bytes], number: int) -> "Image":
    """Opens a mask, which is that directory of a TIFF. If Pillow cannot, it raises SyntaxError."""
    from PIL.TiffImagePlugin import PHOTOMETRIC_INTERPRETATION, TiffImageFile

    class MaskAsBilevel(TiffImageFile):
        def _setup(self) -> None:
            if self.tell() == number:
                self.tag_v2[PHOTOMETRIC_INTERPRETATION] = 1
            super()._setup()

    mask = MaskAsBilevel(file)
    mask.seek(number)
    return mask


def decode_with_alpha(image: "Image") -> None:
    """Makes a WebP animation keep the transparency of its canvas, which would else be black."""
    if _has(image, "_mode", "rawmode"):
        vars(image).update(_mode="RGBA", rawmode="RGBA")
