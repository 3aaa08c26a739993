"""For each .cu file, inputs that reach all of it, and a back end's answers to them."""

import itertools
from unittest import mock

import numpy as np

from gpumvq.backends import arrays
from gpumvq.backends.cuda import CudaBackend, mapping, runtime
from gpumvq.backends.numpy import NumpyBackend
from gpumvq.backends.protocol import MIX_STEP, REGIONS, Counting, Leaves, Mixes, Target, Tile
from gpumvq.backends.tables import search_list
from gpumvq.color import metric, pack
from tests.pictures import noise, photo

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
    return Tile(backend.load(pixels).pixels, first_row)


def convert(backend):
    levels = noise(19, 23, 3)
    sixteen = (
        np.arange(19 * 23 * 3).reshape(levels.shape) % 9 + 124 + 257 * (levels // 2).astype(int)
    )
    kinds = [levels, sixteen.astype(np.uint16), levels / np.float32(255), (levels + 0.4) / 255.5]
    for wrong in (np.nan, 1.003, -0.003):
        kinds.append(np.where(levels == 7, wrong, levels / 255))
    for pixels in kinds:
        resident = runtime.upload(pixels) if backend.name == "cuda" else pixels
        try:
            yield backend.load(resident[::-1, ::2]).pixels
        except ValueError as error:
            yield np.array(str(error))


def histogram(backend):
    rare = (noise(REGIONS, 1).ravel()[:REGIONS] % 2).astype(np.uint8)
    ways = [Counting(256, weigh=True), Counting(5), Counting(64, 1), Counting(100, 3, rare, True)]
    runs = np.repeat(noise(3, 1, 4), [190, 570, 410], axis=0).reshape(30, 39, 4)
    for pixels, how in itertools.product((picture(3), picture(4), runs), ways):
        cells = backend.histogram(tile_of(backend, pixels, 3), how)
        yield from (cells.keys, cells.fields)
    with mock.patch("gpumvq.backends.cuda.FIRST_TABLE_BITS", 4):
        yield backend.histogram(tile_of(backend, picture(4)), Counting(256)).fields


def marginals(backend):
    for axes in (3, 4):
        bins, weights = noise(700, axes).astype(np.int32) % 16, np.arange(700)
        boxes = backend.boxes(bins, weights, np.arange(700, dtype=np.int32) % 3)
        cuts = np.array([[2, 7, 3], [0, 0, -1], [1, 4, 0]], np.int32)
        yield boxes.split(cuts, 16 * np.arange(5 * axes).reshape(5, axes), 80 * axes)
        yield boxes.nodes()


def refine(backend):
    spread = metric("oklab").project(pack(picture(4).reshape(-1, 4)))
    ties = noise(700, 4).astype(np.int32) % 4
    for points, step in itertools.product((spread, ties), (23, 300, 2000)):
        search = search_list(points[::step])
        point_set = backend.point_set(points, np.arange(len(points)))
        yield point_set.cluster_sums(search, search.shape[1])
        yield from point_set.nearest(search)


def some_mixes(colors):
    random, count = np.random.default_rng(1), (255 // MIX_STEP + 1) ** 3
    nodes = random.integers(-999, 999, (count, 8), np.int32)
    nodes[:, 4:] = random.integers([-1, -1, -1, 50], [2, 2, 2, 300], (count, 4))
    nodes[::2, 3] = 0
    shares = np.sort(random.integers(0, 4097, (count, len(colors)), np.int32))
    shares[:, -1:] = 4096
    return Mixes(nodes, colors, shares)


def targets(pixels, dithers):
    colors = pack(picture(4)[::3, ::9].reshape(-1, 4))
    colors, flat = np.append(np.unique(colors)[::-1], np.uint32(0xFF808080)), pack(pixels[6, :1])
    many, few = np.unique(pack(picture(4)[::2].reshape(-1, 4))), colors[:5]
    for dither in dithers:
        yield Target(colors, metric("oklab"), dither, 201, flat)
        yield Target(many, metric("design"), dither, 256)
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
                canvas = backend.new_canvas(backend.load(pixels), target.index_type)
                changed = np.where(noise(*pixels.shape) < 40, pixels[::-1], pixels)
                backend.compare(canvas, backend.load(changed), 0, np.full(4, MISSING, np.uint32))
                mapper.paint(canvas)
                yield canvas.indices


def assign(backend):
    # As near to halfway between two entries as integers get.
    halfway = np.uint8([[(red, 255 - red, blue) for red in range(256)] for blue in (0, 1)])
    pair = pack(np.uint8([[0, 0, 0], [255, 255, 1]]))
    yield backend.mapper(Target(pair, metric("oklab"), "ordered")).map(backend.load(halfway))
    yield from mapped(backend, ("none", "ordered"))
    for channels, index_type in ((3, np.uint8), (4, np.uint16)):
        tile = tile_of(backend, picture(channels))
        keys = NumpyBackend().histogram(Tile(picture(channels)), Counting(9)).keys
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
        canvas = backend.new_canvas(backend.load(pixels), index_type)
        backend.mapper(Target(colors, metric("srgb"), wide=index_type is np.uint16)).paint(canvas)
        for seed, (low, high) in enumerate([(-5, 6), (0, 5), (-4, 1), (1, 4), (-1, 2)]):
            moves = np.random.default_rng(seed).integers(low, high, pixels.shape)
            for frame in (np.clip(pixels + moves, 0, 255).astype(np.uint8), pixels):
                yield np.array(backend.compare(canvas, backend.load(frame), 4, flats))
                yield from (canvas.age, canvas.anchor.pixels)
            yield backend.used_entries(canvas, 2 * seed + 2, len(colors))
        backend.expire(canvas, np.arange(len(colors)) % 3 == 0)
        yield canvas.age
    canvas = backend.new_canvas(backend.load(pixels[:2, :2]), np.uint8)
    for _ in range(257):
        backend.compare(canvas, canvas.anchor, 4, flats)
    yield canvas.age


# By the file that each is for, the quickest first.
CHECKS = {f.__name__: f for f in (convert, marginals, refine, histogram, frames, assign, diffuse)}


def right_answers(name):
    return [np.array(answer) for answer in CHECKS[name](NumpyBackend())]


def check(name, expected):
    backend = CudaBackend(NumpyBackend())
    # With so small a grid, every kernel has to stride.
    with backend.active(), mock.patch.multiple(runtime, MOST_BLOCKS=2, BLOCK=64):
        for found, right in zip(CHECKS[name](backend), expected, strict=True):
            np.testing.assert_array_equal(arrays.to_host(found), right)
