"""This is the only module that touches attributes which Pillow does not document.

Each function first looks for what it needs. If a release of Pillow has changed that, it does
nothing, and its caller goes on with Pillow's public interface.
"""

from typing import TYPE_CHECKING, Any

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
    """Makes a 16-bit PNG give each sample's low byte, where Pillow gives the high one.

    If it cannot, the high byte stands in for the low one, which is right to one level in 256.
    """
    tiles: list[Any] = getattr(image, "tile", [])
    if all(hasattr(tile, "_replace") for tile in tiles):
        vars(image)["tile"] = [tile._replace(args=f"{image.mode};16L") for tile in tiles]


def decode_with_alpha(image: "Image") -> None:
    """Makes a WebP animation keep the transparency of its canvas, which would else be black."""
    if _has(image, "_mode", "rawmode"):
        vars(image).update(_mode="RGBA", rawmode="RGBA")
