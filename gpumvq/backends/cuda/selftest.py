"""Checks that a CUDA device answers, and that each kernel agrees with the CPU."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumvq.backends import arrays, cpu
from gpumvq.backends.cuda import CudaBackend, require_device
from gpumvq.backends.cuda.mapping import STRIP_ROWS, Mapper
from gpumvq.backends.cuda.runtime import upload
from gpumvq.backends.numpy import NumpyBackend
from gpumvq.backends.points import Binning, OutlierLimit
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.importance import PHOTO_STEP, analyzed
from gpumvq.backends.protocol.mapping import MIX_STEP, Leaves, MixTable, Target
from gpumvq.backends.protocol.resampling import PADDING, Filter
from gpumvq.backends.protocol.search import PerceptualModel, SearchInput
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import Array, Colors, metric, pack
from gpumvq.errors import BackendError, describe
from gpumvq.machine import has_extension
from gpumvq.progress import ignore_progress


def why_no_device() -> str | None:
    try:
        require_device()
    except BackendError as error:
        return str(error)
    return None


def why_wrong() -> str | None:
    plain = NumpyBackend(threads=1)
    try:
        backend = CudaBackend(plain)
        pairs = [(_answers(backend), _answers(plain))]
        if has_extension():
            pairs.append((_search_answers(backend), _search_answers(cpu(1))))
        with backend.active():
            for own, reference in pairs:
                for (stage, found), (_, right) in zip(own, reference, strict=True):
                    if not np.array_equal(arrays.to_host(found), right):
                        return f"CUDA failed its check against the CPU, at the {stage}"
    except Exception as error:  # CuPy's compiler, driver and library errors share no base
        return f"CUDA failed its check ({describe(error)})"
    return None


def _answers(backend: Backend) -> Iterator[tuple[str, Any]]:
    pixels = np.random.RandomState(0).randint(0, 256, (19, 23, 4), np.uint8)
    pixels[:12, :, 3], pixels[:3] = 255, pixels[0, 0]
    pixels[13:18, 3:9] = pixels[13, 3]
    tile, space = analyzed(backend, backend.load(pixels), PHOTO_STEP), metric("oklab")
    yield "importance map", tile.importance
    sample = backend.histogram(tile, HistogramSettings(256, 1, weigh=True))
    yield from (("histogram", part) for part in (np.array(sample.census), *sample.common()))
    found = backend.histogram(tile, HistogramSettings(8, 2, sample.rare_regions(3), weigh=True))
    yield "histogram", found.on_host().fields

    points, colors = backend.point_set(found, space, True), pixels.view("<u4")[4:16, 0, 0]
    centres, offsets = space.project(colors), 32 * np.arange(-4, 8).reshape(3, 4)
    boxes = points.boxes(Binning(4, 10, False, centres, 1 << 20))
    yield "marginals", boxes.split([boxes], [np.array([[0, 7, 1]], np.int32)], offsets, 256)
    fit = points.fit(points.kmeans(centres, colors > 0, 2), OutlierLimit(0, 2))
    yield from (("refinement", part) for part in (*fit[:-1], *fit.far.in_order()))

    cells = backend.histogram(tile, HistogramSettings(8)).on_host()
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
        target = Target(colors, space, dither, 200, mixes=mixes, is_coarse=not mixes)
        yield f"mapping with dither {dither}", backend.mapper(target).map(tall)

    yield "blending", backend.blend(tile, 0xFF2040F0, keeps_clear=True)
    taps = np.array([[PADDING, 0, 0], [0, 20000, -3616], [5, 9000, 7384]], np.int32)
    yield "resampling", backend.resample(tile, Filter(taps, taps))
    yield "table of nearest colours", _map_after_filling(backend, pixels)

    state = backend.new_frame_state(tile, np.uint8)
    backend.mapper(Target(colors, space)).paint(state)
    # On a device, a view with strides is converted by a kernel.
    turned = upload(pixels)[::-1] if backend.name == "cuda" else pixels[::-1]
    yield "frames", backend.compare(state, backend.load(turned), 90, colors[:4].copy())
    yield "frames", backend.used_entries(state, 1, len(colors))
    backend.expire(state, np.arange(len(colors)) % 2 == 0)
    yield "frames", state.age


def _map_after_filling(backend: Backend, pixels: Array) -> Any:
    dark = backend.load(pixels[:, :, :3] // 16)
    colors = pack(pixels[3:, :16, :3].reshape(-1, 3))
    colors[:32] = pack(pixels[3:5, :16, :3].reshape(-1, 3) // 16)
    mapper = backend.mapper(Target(np.unique(colors), metric("srgb")))
    if isinstance(mapper, Mapper):
        mapper.fill_table(dark, None)
    return mapper.map(dark)


def _search_answers(backend: Backend) -> Iterator[tuple[str, Any]]:
    grain = np.random.RandomState(0).randint(0, 24, (34, 40, 3))
    pixels = (grain + 4 * np.arange(40)[:, None]).astype(np.uint8)
    colors = np.unique(pack(pixels[0]))
    tile = analyzed(backend, backend.load(pixels), PHOTO_STEP)
    first = backend.mapper(Target(colors, metric("oklab"))).map(tile)
    search_input = SearchInput(PerceptualModel(feedback=256, scale=1772), colors, first)
    searcher = backend.searcher(tile, colors[:1])
    yield "perceptual model", searcher.gradient(search_input, 1, 0)
    layout = SegmentLayout.of(
        tile.shape, len(colors), literals=8, copies=16, periods=(2, 4), lane_pixels=240
    )
    stream = b"".join(searcher.deflate_by_segments(search_input, layout, ignore_progress))
    yield "search", np.frombuffer(stream, np.uint8)


def _some_mixes(colors: Colors) -> MixTable:
    nodes = np.random.RandomState(0).randint(-99, 99, ((255 // MIX_STEP + 1) ** 3, 8), np.int32)
    return MixTable(nodes, colors[:0], nodes[:, :0])
