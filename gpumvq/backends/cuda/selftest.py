"""Whether CUDA works here: a device answers, and every kernel agrees with NumPy on a tiny image."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.cuda import CudaBackend, require_device
from gpumvq.backends.cuda.mapping import STRIP_ROWS
from gpumvq.backends.cuda.runtime import upload
from gpumvq.backends.numpy import NumpyBackend
from gpumvq.backends.points import Binning, Far
from gpumvq.backends.protocol import MIX_STEP, Backend, Counting, Leaves, Mixes, Target
from gpumvq.color import Colors, metric
from gpumvq.errors import BackendError, describe


def why_no_device() -> str | None:
    try:
        require_device()
    except BackendError as error:
        return str(error)
    return None


def why_wrong() -> str | None:
    reference = NumpyBackend(threads=1)
    try:
        backend = CudaBackend(reference)
        with backend.active():
            for (stage, found), (_, right) in zip(
                _answers(backend), _answers(reference), strict=True
            ):
                if not np.array_equal(arrays.to_host(found), right):
                    return f"CUDA failed its check against NumPy, at the {stage}"
    except Exception as error:  # CuPy's compiler, driver and library errors share no base
        return f"CUDA failed its check ({describe(error)})"
    return None


def _answers(backend: Backend) -> Iterator[tuple[str, Any]]:
    pixels = np.random.RandomState(0).randint(0, 256, (19, 23, 4), np.uint8)
    pixels[:12, :, 3], pixels[:3] = 255, pixels[0, 0]
    tile, space = backend.load(pixels), metric("oklab")
    sample = backend.histogram(tile, Counting(256, 1, weigh=True))
    yield "histogram", sample.nearby_counts(sample.common()[0])
    found = backend.histogram(tile, Counting(8, 2, sample.rare_regions(3), weigh=True))
    yield "histogram", found.on_host().fields

    points, colors = backend.point_set(found, space, True), pixels.view("<u4")[4:16, 0, 0]
    centres, offsets = space.project(colors), 32 * np.arange(-4, 8).reshape(3, 4)
    boxes = points.boxes(Binning(4, 10, False, centres, 1 << 20))
    yield "marginals", boxes.split(np.array([[0, 7, 1]], np.int32), offsets, 256)
    fit = points.fit(points.settle(centres, colors > 0, 2), Far(0, 2))
    yield from (("refinement", part) for part in (*fit[:-1], *fit.far))

    cells = backend.histogram(tile, Counting(8)).on_host()
    labels = np.arange(len(cells), dtype=np.uint16)
    yield "leaves", backend.assign_leaves(tile, Leaves(cells.keys, labels, 8, np.uint16))
    for dither in ("none", "ordered"):
        yield (
            f"mapping with dither {dither}",
            backend.mapper(Target(colors, space, dither, 200)).map(tile),
        )
    # Tall enough for several warps in each of several blocks.
    tall = backend.load(np.resize(pixels[3:], (2 * STRIP_ROWS + 9, 6, 4)))
    for dither, mixes in (("diffusion", None), ("atkinson", _some_mixes(colors))):
        target = Target(colors, space, dither, 200, mixes=mixes)
        yield f"mapping with dither {dither}", backend.mapper(target).map(tall)

    canvas = backend.new_canvas(tile, np.uint8)
    backend.mapper(Target(colors, space)).paint(canvas)
    # On a device, a view with strides is converted by a kernel.
    turned = upload(pixels)[::-1] if backend.name == "cuda" else pixels[::-1]
    yield "frames", backend.compare(canvas, backend.load(turned), 90, colors[:4].copy())
    yield "frames", backend.used_entries(canvas, 1, len(colors))
    backend.expire(canvas, np.arange(len(colors)) % 2 == 0)
    yield "frames", canvas.age


def _some_mixes(colors: Colors) -> Mixes:
    nodes = np.random.RandomState(0).randint(-99, 99, ((255 // MIX_STEP + 1) ** 3, 8), np.int32)
    return Mixes(nodes, colors[:0], nodes[:, :0])
