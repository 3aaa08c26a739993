"""Picks a file's format, checks that it can hold a result, and encodes it."""

import io
import os
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gpumvq.color import Array, index_bits
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.writing import png
from gpumvq.io.writing.atomic import whole_file
from gpumvq.io.writing.png_layout import plain_layout
from gpumvq.io.writing.zlib_stream import PLAIN
from gpumvq.machine import cores
from gpumvq.progress import ignore_progress
from gpumvq.scanlines import packed_rows

if TYPE_CHECKING:
    from PIL import Image

FORMATS = {"png": "png", "gif": "gif", "tif": "tiff", "tiff": "tiff", "webp": "webp", "bmp": "bmp"}
FORMATS |= {"bin": "raw", "raw": "raw"}
_USE_A_MATTE = "blend it onto a colour with --matte, such as white, or write PNG or WebP"
_MOST_SIDES = {"gif": ("GIF", 65535), "webp": ("WebP", 16383)}


def output_format(name: str | os.PathLike[str] | None, format: str | None = None) -> str:
    """Returns the format that is stated, else the one that the name ends in, else PNG."""
    wanted = format or (Path(name).suffix if name else "") or "png"
    try:
        return FORMATS[wanted.lower().lstrip(".")]
    except KeyError:
        raise OptionError(
            f"the format {wanted} cannot hold the result; use png, gif, tiff, webp, bmp or bin"
        ) from None


def check_colors(format: str, colors: int) -> None:
    if format in ("gif", "bmp", "raw") and colors > 256:
        raise OptionError(
            f"{format.upper()} cannot hold {colors} colours, only 256; use fewer, or write PNG"
        )


def check_fits(
    format: str, palette: Array, shape: tuple[int, ...], matte: tuple[int, ...] | None
) -> None:
    check_colors(format, len(palette))
    check_sides(format, shape[1], shape[0])
    alphas = palette[:, 3:]
    if format == "gif" and ((alphas > 0) & (alphas < 255)).any():
        raise OptionError(f"GIF cannot hold partial transparency (alpha); {_USE_A_MATTE}")
    if format == "bmp" and (alphas < 255).any() and not matte:
        raise OptionError(f"BMP cannot hold transparency (alpha); {_USE_A_MATTE}")


def check_sides(format: str | None, width: int, height: int) -> None:
    if format in _MOST_SIDES and max(width, height) > _MOST_SIDES[format][1]:
        name, most = _MOST_SIDES[format]
        raise OptionError(
            f"{name} cannot hold {width}×{height} pixels: a side is at most {most}; write PNG"
        )


def save(picture: Indexed, file: str | os.PathLike[str] | IO[bytes], format: str | None) -> None:
    if isinstance(file, str | os.PathLike):
        data = encode(picture, output_format(file, format))
        with whole_file(file) as output:
            output.write(data)
    else:
        name = getattr(file, "name", None)
        named = isinstance(name, str) and Path(name).suffix[1:].lower() in FORMATS
        file.write(encode(picture, output_format(name if named else None, format)))


def encode(picture: Indexed, format: str, threads: int | None = None) -> bytes:
    check_fits(format, picture.palette, picture.indices.shape, picture.metadata.matte)
    file = io.BytesIO()
    if format == "png":
        chunks = png.picture_chunks(
            plain_layout(picture), PLAIN, threads or cores(), ignore_progress
        )
        file.write(png.with_metadata(chunks, picture.metadata))
    elif format == "gif":
        file.write(_gif(in_srgb(picture)))
    elif format == "bmp":
        from gpumvq.io.writing import bmp

        file.write(bmp.encode_bmp(in_srgb(picture)))
    elif format == "raw":
        rows = packed_rows(picture.indices.astype(np.uint8), index_bits(len(picture.palette)))
        file.write(rows[:, 1:].tobytes())
    elif format == "tiff":
        _write_tiff(picture, file)
    else:
        _write_webp(picture, file)
    return file.getvalue()


def in_srgb(picture: Indexed) -> Indexed:
    if picture.metadata.is_srgb:
        return picture
    from gpumvq.io.profiles import indexed_in_srgb

    return indexed_in_srgb(picture)


def to_pillow(picture: Indexed) -> "Image.Image":
    from PIL import Image

    picture = picture if picture.metadata.icc else in_srgb(picture)
    if len(picture.palette) > 256:
        image = Image.fromarray(picture.to_array())
    else:
        image = Image.fromarray(picture.indices.astype(np.uint8))
        translucent = picture.alphas.min() < 255
        image.putpalette(picture.palette[:, : 3 + translucent].tobytes(), "RGBA"[: 3 + translucent])
    known = {"icc_profile": picture.metadata.icc, "dpi": picture.metadata.dpi}
    image.info.update({name: value for name, value in known.items() if value})
    return image


def _pillow_info(image: "Image.Image") -> dict[str, Any]:
    return {name: image.info[name] for name in ("icc_profile", "dpi") if name in image.info}


def _gif(picture: Indexed) -> bytes:
    from gpumvq.io.writing import gif

    indices, hidden = picture.indices, np.flatnonzero(picture.alphas == 0)
    if len(hidden) > 1 and not picture.stream:
        indices = np.where(np.isin(indices, hidden), hidden[0], indices)
    start = gif.header(indices.shape[1], indices.shape[0], picture.palette)
    control = gif.control(0, gif.KEEP, int(hidden[0])) if len(hidden) else b""
    lzw = b"".join(picture.stream or [])
    return start + control + gif.image(indices, 0, 0, picture.palette, True, lzw) + gif.END


def _write_tiff(picture: Indexed, file: IO[bytes]) -> None:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    from gpumvq.io.writing import encoder_process

    image = to_pillow(picture)
    image = image.convert("RGBA") if picture.alphas.min() < 255 else image
    tags = ImageFileDirectory_v2()
    for tag, kind, value in picture.metadata.copied.geotiff:
        tags.tagtype[tag] = kind
        tags[tag] = value
    info = _pillow_info(image)
    file.write(
        encoder_process.encoded(
            image, "TIFF", compression="tiff_adobe_deflate", tiffinfo=tags, **info
        )
    )


def _write_webp(picture: Indexed, file: IO[bytes]) -> None:
    from PIL import Image

    from gpumvq.io.writing import encoder_process

    image = to_pillow(picture).convert("RGBA" if picture.alphas.min() < 255 else "RGB")
    info = _pillow_info(image)
    if "dpi" in info:  # WebP has no field of its own for it
        across, down = info.pop("dpi")
        exif = Image.Exif()
        exif.update({0x011A: across, 0x011B: down, 0x0128: 2})
        info["exif"] = exif.tobytes()
    file.write(encoder_process.encoded(image, "WEBP", lossless=True, exact=True, **info))
