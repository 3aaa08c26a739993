"""Making clips, and playing GIFs."""

from fractions import Fraction

import av
import numpy as np
from PIL import Image, ImageSequence

from tests.pictures import photo


def moving(count, width=64, height=48):
    frames = [photo(width, height).copy() for _ in range(count)]
    for step, frame in enumerate(frames):
        left = 3 * step % (width - 8)
        frame[4:12, left : left + 8] = 20, 60, 240
    return frames


def write_movie(path, frames, rate=25, codec="ffv1", layout="bgr0", times=None, rotation=0, **tags):
    """`frames` are RGB or RGBA arrays, or PyAV's frames. `times` are in milliseconds."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate)
        for number, frame in enumerate(frames):
            if isinstance(frame, np.ndarray):
                frame = av.VideoFrame.from_ndarray(
                    frame, "rgba" if frame.shape[2] == 4 else "rgb24"
                )
            if number == 0:
                stream.width, stream.height, stream.pix_fmt = frame.width, frame.height, layout
                if times:
                    stream.codec_context.time_base = Fraction(1, 1000)
                if rotation:
                    stream.set_display_rotation(rotation)
                for name, value in tags.items():
                    setattr(stream.codec_context, name, value)
            if times:
                frame.pts, frame.time_base = times[number], Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def flat_yuv(layout, *values, size=(64, 48)):
    frame = av.VideoFrame(*size, layout)
    for plane, value in zip(frame.planes, values, strict=True):
        kind = np.dtype(np.uint16 if "10" in layout else np.uint8)
        plane.update(np.full(plane.buffer_size // kind.itemsize, value, kind))
    return frame


def write_animation(path, frames, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


def play(path):
    """What Pillow shows: RGBA frames with nothing under alpha 0, and their milliseconds."""
    frames, delays = [], []
    with Image.open(path) as image:
        for frame in ImageSequence.Iterator(image):
            pixels = np.asarray(frame.convert("RGBA"))
            frames.append(pixels * (pixels[..., 3:] > 0))
            delays.append(frame.info["duration"])
    return np.array(frames), delays


def sprites(count):
    """An orange square that moves over transparency, with black hidden beneath."""
    frames = np.zeros((count, 24, 64, 4), np.uint8)
    for step, frame in enumerate(frames):
        frame[8:16, 6 * step + 2 : 6 * step + 10] = 250, 160, 20, 255
    return frames
