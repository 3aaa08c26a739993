"""Finds which pixels of a frame changed, as in kernels/common/motion.h."""

import numpy as np

from gpumvq.backends.numpy.histogram import CHUNK, load_colors
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import OPAQUE, Array, Colors, unpack

BLOCK = 4


def compare(state: FrameState, frame: Tile, tolerance: int, flats: Colors) -> int:
    total = 0
    for rows, part in frame.split(CHUNK, BLOCK):
        reference, age = state.reference.pixels[rows], state.age[rows]
        moved = _moved(part.pixels, reference, tolerance, flats)
        np.copyto(reference, part.pixels, where=moved[:, :, None])
        age += age < 255
        age[moved] = 0
        total += int(np.count_nonzero(moved))
    return total


def _moved(frame: Array, reference: Array, tolerance: int, flats: Colors) -> Array:
    height, width = frame.shape[:2]
    now, then = (load_colors(pixels).reshape(height, width) for pixels in (frame, reference))
    difference = unpack(now).astype(np.int16) - unpack(then)
    far = (abs(difference) > tolerance).view(np.uint32)[..., 0] != 0
    far |= ((now == 0) != (then == 0)) | ((now >= OPAQUE) != (then >= OPAQUE))
    far |= np.isin(now, flats) & (now != then)
    difference[far] = 0
    quiet = np.pad(difference, ((0, -height % BLOCK), (0, -width % BLOCK), (0, 0)))
    strips = quiet.reshape(-1, BLOCK, quiet.shape[1] // BLOCK, BLOCK, 4).sum(axis=1, dtype=np.int16)
    drifted = (abs(strips.sum(axis=2)) > tolerance * BLOCK * BLOCK // 2).any(axis=2)
    drifted = drifted.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[:height, :width]
    return far | (drifted & (now != then))
