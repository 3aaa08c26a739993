"""For each .cu file, inputs that reach all of it, and a back end's answers to them."""

import itertools
from unittest import mock

import numpy as np

from gpumvq.backends import arrays, cpu
from gpumvq.backends.cells import REGIONS, Histogram
from gpumvq.backends.cuda import CudaBackend, launching, mapping, runtime, search
from gpumvq.backends.numpy import NumpyBackend
from gpumvq.backends.points import Binning, OutlierLimit
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.importance import DRAWING_STEP, PHOTO_STEP, analyzed
from gpumvq.backends.protocol.mapping import MIX_STEP, Leaves, MixTable, Target
from gpumvq.backends.protocol.resampling import PADDING, WEIGHT_BITS, Filter
from gpumvq.backends.protocol.search import PerceptualModel, SearchInput
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.backends.segments import SegmentLayout
from gpumvq.color import metric, pack
from gpumvq.progress import ignore_progress
from gpumvq.search.model import measure_gradient
from tests.pictures import noise, photo

FAR = 1 << 32
MISSING = 0x01010101  # a flat colour that no picture here has


def picture(channels, height=35, width=37):
    """Noise, a photo, a flat area, dark tones and extremes, in a size that nothing divides."""
    pixels = noise(height, width, channels, seed=channels).copy()
    pixels[: height // 2, :, 3:] = 255
    pixels[:6, :, :3] = photo(width, 6)
    pixels[6:10] = pixels[6, 0]
    pixels[10:13, :, :3] //= 6
    pixels[-6:] = np.uint8([0, 1, 254, 255])[pixels[-6:] % 4]
    return pixels


def tile_of(backend, pixels, first_row=0):
    """The tile has a map of noise, so that every lock and every level of masking occurs."""
    importance = noise(pixels.shape[0], -(-pixels.shape[1] // 4), 3, seed=7)
    importance = importance[:, :, 0] & (importance[:, :, 1] | 0xF0)
    if backend.name == "cuda":
        importance = runtime.upload(importance)
    return Tile(backend.load(pixels).pixels, first_row, importance)


def convert(backend):
    levels = noise(19, 23, 3)
    sixteen = (
        np.arange(19 * 23 * 3).reshape(levels.shape) % 9 + 124 + 257 * (levels // 2).astype(int)
    )
    kinds = [levels, sixteen.astype(np.uint16), levels / np.float32(255), (levels + 0.4) / 255.5]
    for wrong in (np.nan, 1.251, 1.254, -0.251, -0.254):
        kinds.append(np.where(levels == 7, wrong, levels / 255))
    for pixels in kinds:
        resident = runtime.upload(pixels) if backend.name == "cuda" else pixels
        try:
            yield backend.load(resident[::-1, ::2]).pixels
        except ValueError as error:
            yield np.array(str(error))
    for keeps_clear in (False, True):
        yield backend.blend(backend.load(picture(4)), 0xFF20A0F0, keeps_clear)
    # The second row lies 4 GB after the first. The pages between them are never touched.
    library = arrays.import_cupy() if backend.name == "cuda" else np
    memory = library.empty(FAR + 32, np.uint8)
    memory[:32] = library.asarray(noise(32))
    memory[FAR:] = library.asarray(noise(32, seed=1))
    rows = library.lib.stride_tricks.as_strided(memory, (2, 5, 3), (FAR + 16, 3, 1))
    yield backend.load(rows).pixels


def resample(backend):
    random = np.random.default_rng(0)
    for channels, padding in itertools.product((3, 4), (PADDING, 0)):
        axes = []
        for pixels, outputs in ((37, 29), (35, 11)):
            weights = random.integers(-1500, 5000, (outputs, 4))
            weights[:, 1] += (1 << WEIGHT_BITS) - weights.sum(axis=1)
            axes.append(np.column_stack([random.integers(0, pixels - 3, outputs), weights]))
            axes[-1][[0, -1], 0] = padding
        yield backend.resample(backend.load(picture(channels)), Filter(*map(np.int32, axes)))


def analysis(backend):
    random = np.random.default_rng(0)
    for channels, levels in ((3, 24), (4, 6), (4, 256)):
        cells = noise(12, 14, channels, seed=levels) % np.uint16(levels)
        cells[2:4, 5:8] = 0
        blocks = cells.astype(np.uint8).repeat(random.integers(1, 9, 12) ** 2 // 2 + 1, axis=0)
        blocks = blocks.repeat(random.integers(1, 9, 14), axis=1)
        for pixels in (blocks, blocks[:, :1].repeat(5, axis=1), picture(channels)):
            for soft_step in (PHOTO_STEP, DRAWING_STEP):
                yield analyzed(backend, backend.load(pixels), soft_step).importance


def histogram(backend):
    rare = (noise(REGIONS, 1).ravel()[:REGIONS] % 2).astype(np.uint8)
    ways = [
        HistogramSettings(256, weigh=True),
        HistogramSettings(5),
        HistogramSettings(64, 1),
        HistogramSettings(100, 3, rare, True),
    ]
    runs = np.repeat(noise(3, 1, 4), [190, 570, 410], axis=0).reshape(30, 39, 4)
    for pixels, how in itertools.product((picture(3), picture(4), runs), ways):
        cells = backend.histogram(tile_of(backend, pixels, 3), how).on_host()
        yield from (cells.keys, cells.fields)
    # The first pixel is sampled, and stands for so many that its sums pass 32 bits.
    yield (
        backend.histogram(tile_of(backend, picture(3)), HistogramSettings(64, 30)).on_host().fields
    )
    with mock.patch("gpumvq.backends.cuda.cells.FIRST_TABLE_BITS", 4):
        yield (
            backend.histogram(tile_of(backend, picture(4)), HistogramSettings(256)).on_host().fields
        )


def cells(backend):
    # Close colours at both ends of each channel, some of them just common and some just not.
    ends = np.uint8([0, 1, 2, 3, 5, 252, 253, 255])
    close = ends[noise(900, 4) % 4 + noise(900, 1) % 2 * 4 * (noise(900, 4, seed=1) < 230)]
    close[::2, 3] = 255
    few = close[:300].repeat(np.arange(300) % 4 + 6, axis=0)[None]
    many = np.concatenate([close, noise(900, 4)])[np.arange(1800) % 10 > 0]
    many = many.repeat(np.arange(len(many)) % 3 + 10, axis=0)[None]
    for pixels in (few, many, picture(3)):
        with mock.patch("gpumvq.backends.cuda.cells._LIKELY_COMMON", 100):
            found = backend.histogram(tile_of(backend, pixels), HistogramSettings(256, weigh=True))
        yield from (np.array(found.census), *found.common())
        yield found.rare_regions(9)
    yield from heavy_cells(backend)


def heavy_cells(backend):
    """Cells whose every field passes 32 bits, as those of a very large image do."""
    tile, how = tile_of(backend, picture(4)), HistogramSettings(256, weigh=True)
    if backend.name != "cuda":
        found = backend.histogram(tile, how)
        found = Histogram(found.keys, found.fields * (FAR + 1))
    else:

        def launch(name, items, *arguments):
            if name == "gather_cells":
                arguments[1].set(arguments[1].get() * np.uint64(FAR + 1))
            launching.launch(name, items, *arguments)

        with mock.patch("gpumvq.backends.cuda.cells.launch", launch):
            found = backend.histogram(tile, how)
    yield from (found.on_host().fields, np.array(found.census), *found.common())
    yield found.rare_regions(9 * FAR)


def point_sets(backend):
    """Spread points, tied ones, and some whose weights pass 32 bits; each with some centres."""
    spread, tied = picture(4), noise(30, 30, 4) % 4 * np.uint8([1, 1, 1, 85])
    for pixels, space, scale in (
        (spread, "design", 1),
        (tied, "srgb", 1),
        (spread, "srgb", 1 << 23),
    ):
        found = NumpyBackend(threads=1).histogram(
            Tile(pixels), HistogramSettings(256 >> (pixels is spread) * 4, weigh=True)
        )
        found = Histogram(found.keys, found.fields * scale)
        places = metric(space).project(found.mean_colors())
        points = backend.point_set(found, metric(space), space == "design")
        for centres in (places[1::23], places[::-3], places[1:2], places[[-1, 5, -1]]):
            yield points, centres.copy()


def marginals(backend):
    for number, (points, centres) in enumerate(point_sets(backend)):
        axes = 3 + number % 2
        boxes = points.boxes(Binning(axes, 6, number % 3 > 0, centres[: number % 4 * 9], 3 << 19))
        offsets = 400 * np.arange(5 * axes).reshape(5, axes)
        for cuts in ([[0, 999, 0], [0, 999, 1]], [[0, 130, 2], [0, 0, -1]], [[2, 130, 3]] * 4):
            yield boxes.split([boxes], [np.int32(cuts)], offsets, 2000 * axes)


def kmeans(backend):
    with mock.patch.multiple(
        "gpumvq.backends.cuda.points", MOST_SEARCHING=9000, _LIKELY_OUTLIERS=9
    ):
        for points, centres in point_sets(backend):
            settled = points.kmeans(centres, np.arange(len(centres)) % 5 != 3, 2)
            for fit in (
                points.fit(settled, OutlierLimit(9, 2)),
                points.fit(centres, OutlierLimit(4096)),
            ):
                yield from (*fit[:-1], *fit.far.in_order())


def some_mixes(colors):
    random, count = np.random.default_rng(1), (255 // MIX_STEP + 1) ** 3
    nodes = random.integers(-999, 999, (count, 8), np.int32)
    nodes[:, 4:] = random.integers([-1, -1, -1, 50], [2, 2, 2, 300], (count, 4))
    nodes[::2, 3] = 0
    nodes[-count // 4 :, 4:] = 0, 0, 0, -1  # colours that are only just beyond their plane
    shares = np.sort(random.integers(0, 4097, (count, len(colors)), np.int32))
    shares[:, -1:] = 4096
    return MixTable(nodes, colors, shares)


def targets(pixels, dithers):
    colors = pack(picture(4)[::3, ::9].reshape(-1, 4))
    colors, flat = np.append(np.unique(colors)[::-1], np.uint32(0xFF808080)), pack(pixels[6, :1])
    many, few = np.unique(pack(picture(4)[::2].reshape(-1, 4))), colors[:5]
    for dither in dithers:
        yield Target(colors, metric("oklab"), dither, 201, flat)
        yield Target(many, metric("design"), dither, 256)
        yield Target(many[:250], metric("design"), dither, 174, flat, is_coarse=True)
        if dither != "none":
            for mixed in (few, few[:0]):
                yield Target(few, metric("srgb"), dither, 230, flat, mixes=some_mixes(mixed))


def mapped(backend, dithers, **size):
    for channels, table_pixels in ((3, 1), (4, 1 << 30)):
        pixels = picture(channels, **size)
        for target in targets(pixels, dithers):
            with mock.patch.object(mapping, "TABLE_PIXELS", table_pixels):
                mapper, tile = backend.mapper(target), tile_of(backend, pixels, 61)
                carry = noise(pixels.shape[1], 4).astype(np.int32) % 64
                yield from (mapper.map(tile, carry), carry)
            if table_pixels > 1:
                state = backend.new_frame_state(backend.load(pixels), target.index_type)
                changed = np.where(noise(*pixels.shape) < 40, pixels[::-1], pixels)
                backend.compare(state, backend.load(changed), 0, np.full(4, MISSING, np.uint32))
                mapper.paint(state)
                yield state.indices


def assign(backend):
    # As near to halfway between two entries as integers get.
    halfway = np.uint8([[(red, 255 - red, blue) for red in range(256)] for blue in (0, 1)])
    pair = pack(np.uint8([[0, 0, 0], [255, 255, 1]]))
    yield backend.mapper(Target(pair, metric("oklab"), "ordered")).map(backend.load(halfway))
    yield from mapped(backend, ("none", "ordered"))
    for channels, index_type in ((3, np.uint8), (4, np.uint16)):
        tile = tile_of(backend, picture(channels))
        keys = NumpyBackend(threads=1).histogram(Tile(picture(channels)), HistogramSettings(9)).keys
        labels = np.arange(len(keys), dtype=np.uint16) & np.iinfo(index_type).max
        yield backend.assign_leaves(tile, Leaves(keys, labels, 9, index_type))


def diffuse(backend):
    with (
        mock.patch.object(mapping, "constant", {"MOST_THREADS": 32, "ROW_WORDS": 12}.get),
        mock.patch.object(mapping, "STRIP_ROWS", 64),
    ):
        yield from mapped(backend, ("diffusion", "atkinson"), height=67, width=18)
    thin = noise(9, 1, 3)
    yield backend.mapper(next(targets(thin, ["diffusion"]))).map(backend.load(thin))


def frames(backend):
    for channels, width, index_type in ((3, 37, np.uint8), (4, 44, np.uint16), (4, 38, np.uint8)):
        pixels = picture(channels, 35, width)
        colors, flats = pack(pixels[::2, 5]), pack(pixels[[0, 6, 11, 20], 0])
        state = backend.new_frame_state(backend.load(pixels), index_type)
        backend.mapper(Target(colors, metric("srgb"), wide=index_type is np.uint16)).paint(state)
        for seed, (low, high) in enumerate([(-5, 6), (0, 5), (-4, 1), (1, 4), (-1, 2)]):
            moves = np.random.default_rng(seed).integers(low, high, pixels.shape)
            for frame in (np.clip(pixels + moves, 0, 255).astype(np.uint8), pixels):
                yield np.array(backend.compare(state, backend.load(frame), 4, flats))
                yield from (state.age, state.reference.pixels)
            yield backend.used_entries(state, 2 * seed + 2, len(colors))
        backend.expire(state, np.arange(len(colors)) % 3 == 0)
        yield state.age
    state = backend.new_frame_state(backend.load(pixels[:2, :2]), np.uint8)
    for _ in range(257):
        backend.compare(state, state.reference, 4, flats)
    yield state.age


def fill(backend):
    pixels = picture(4)
    pixels[:, :, :3] = pixels[:, :, :3] // 16 + np.uint8([0, 96, 240])
    colors = np.unique(pack(pixels[:16:3, ::5].reshape(-1, 4)))
    mapper = backend.mapper(Target(colors, metric("srgb")))
    # The colours of the pixels' region and of those around it, and then one far from them.
    levels = np.meshgrid(range(0, 32, 3), range(80, 128, 3), range(224, 256, 3))
    asked = np.stack(levels, axis=-1).reshape(1, -1, 3).astype(np.uint8)
    if backend.name != "cuda":
        yield np.append(mapper.map(backend.load(asked)), -1)
        return
    mapper.fill_table(backend.load(pixels), None)
    table = mapper.table().get().view(np.uint16)
    yield table[np.append(pack(asked[0]) & 0xFFFFFF, 0x808080)].astype(int) - 1


def search_inputs(backend):
    """Searchers of opaque and translucent pictures, each with a start at some depth."""
    # With 17 colours a literal is cheap, so that a far match does not always pay.
    kinds = (3, 200, 256), (4, 13, 200), (3, 4, 256), (4, 2, 0), (3, 17, 256)
    for channels, count, feedback in kinds:
        pixels = picture(channels, 41, 67)
        pixels[13:30, :, :3] = photo(67, 17)
        pixels[20:24, :30] = pixels[16:20, 30:60]
        flat = pack(pixels[6, :1])
        some = np.random.default_rng(0).permutation(
            np.unique(pack(pixels[13:].reshape(-1, channels)))
        )
        colors = np.append(some[some >> 24 > 0][: count - 1], flat)
        tile = analyzed(backend, backend.load(pixels), PHOTO_STEP)
        first = backend.mapper(Target(colors, metric("oklab"))).map(tile)
        yield (
            backend.searcher(tile, flat),
            SearchInput(PerceptualModel(feedback, 1500 + 3 * count), colors, first),
        )


def model(backend):
    for searcher, search_input in search_inputs(backend):
        for patches in (1, 64):
            yield measure_gradient(searcher, search_input, patches)


def searched(backend, lane_pixels):
    for searcher, search_input in search_inputs(backend):
        layout = SegmentLayout.of(
            search_input.indices.shape, len(search_input.colors), 8, 16, (1, 2, 3, 4), lane_pixels
        )
        stream = searcher.deflate_by_segments(search_input, layout, ignore_progress)
        yield from (search_input.indices, np.frombuffer(b"".join(stream), np.uint8))


def search_sheets(backend):
    # Rows then have several segments, which hand their errors on.
    with mock.patch("gpumvq.backends.segments._LONGEST_SEGMENT", 40):
        yield from searched(backend, lane_pixels=400)


def pack_sheets(backend):
    """Several sheets, in more than one batch."""
    with mock.patch.object(search, "BATCH_PIXELS", 2200):
        yield from searched(backend, lane_pixels=67)


# By the file that each is for, the quickest first.
CHECKS = {
    "convert": convert,
    "resample": resample,
    "analysis": analysis,
    "marginals": marginals,
    "kmeans": kmeans,
    "cells": cells,
    "histogram": histogram,
    "frames": frames,
    "model": model,
    "fill": fill,
    "assign": assign,
    "diffuse": diffuse,
    "search": search_sheets,
    "pack": pack_sheets,
}
ONLY_NATIVE = "model", "search", "pack"


def right_answers(name):
    backend = cpu(1) if name in ONLY_NATIVE else NumpyBackend(threads=1)
    return [np.array(answer) for answer in CHECKS[name](backend)]


def check(name, expected):
    backend = CudaBackend(NumpyBackend(threads=1))
    # With so small a grid, every kernel has to stride.
    with backend.active(), mock.patch.multiple(runtime, MOST_BLOCKS=2, BLOCK=64):
        for found, right in zip(CHECKS[name](backend), expected, strict=True):
            np.testing.assert_array_equal(arrays.to_host(found), right)
