"""A JPEG is decoded into its array's own memory, and by the command line while Python starts."""

import numpy as np
import pytest
from PIL import Image, ImageOps

import gpumvq
from gpumvq.backends.arrays import host_bytes
from gpumvq.io.reading.decoders import read_picture
from gpumvq.io.reading.early import DecodingPath
from tests.pictures import encoded, noise, photo


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (131, 67)], ids=str)
@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_the_pixels_are_pillows(tmp_path, size, mode, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    path = tmp_path / "a.jpg"
    Image.fromarray(photo(*size)).convert(mode).save(path, exif=exif, progressive=size[0] > 9)
    with Image.open(path) as image:
        expected = np.asarray(ImageOps.exif_transpose(image).convert("RGB"))
    for source in (path, DecodingPath(str(path), 10**6)):
        np.testing.assert_array_equal(host_bytes(read_picture(source, 10**6).pixels), expected)


def test_a_fault_met_early_is_reported_by_the_reader(tmp_path):
    path = tmp_path / "a.jpg"
    path.write_bytes(encoded(photo(), "JPEG")[:1500])
    with pytest.raises(gpumvq.InputError, match="truncated"):
        read_picture(DecodingPath(str(path), 10**6), 10**6)
    with pytest.raises(gpumvq.InputError, match="too large"):
        read_picture(DecodingPath(str(path), 100), 100)


@pytest.mark.parametrize("channels", [3, 4])
def test_a_turned_view_is_copied_whole(channels):
    view = noise(131, 70, channels).swapaxes(0, 1)[::-1, 1::2]
    np.testing.assert_array_equal(host_bytes(view), view)
