"""The three back ends give identical bytes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpumvq
from gpumvq.backends import native
from gpumvq.backends.cuda import mapping
from gpumvq.backends.numpy import NumpyBackend
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.backends.protocol.details import DetailRules
from gpumvq.backends.protocol.frames import FrameState
from gpumvq.backends.protocol.mapping import Target
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import metric, pack, unpack
from tests.pictures import DITHERS, assert_same, disc, landscape, noise, photo

VIEWS = [
    lambda a: a,
    lambda a: a[::-1, ::-1],
    lambda a: a.swapaxes(0, 1),
    lambda a: a.repeat(2, axis=1)[:, ::2],
    lambda a: np.broadcast_to(a[:1], a.shape),
    lambda a: a[..., 0],
]


@st.composite
def images(draw, longest):
    height, width = (draw(st.integers(1, longest)) for _ in range(2))
    pixels = noise(height, width, draw(st.sampled_from([3, 4])), seed=draw(st.integers(0, 99)))
    kind = draw(st.sampled_from(["photo", "noise", "close", "flat", "extremes"]))
    if kind == "photo":
        pixels[..., :3] = photo(width, height)
    elif kind == "close":
        pixels = pixels % 5 + np.uint8(251)
    elif kind == "flat":
        pixels[height // 4 :] = pixels[0, 0]
    elif kind == "extremes":
        pixels = np.uint8([0, 1, 254, 255])[pixels % 4]
    pixels.flags.writeable = False
    return draw(st.sampled_from(VIEWS))(pixels)


@st.composite
def options(draw):
    chosen = {
        "colors": draw(st.sampled_from([4, 7, 33, 256, 300])),
        "method": draw(st.sampled_from(["refined", "tree"])),
        "space": draw(st.sampled_from(["oklab", "srgb"])),
        "dither": draw(st.sampled_from(DITHERS)),
        "dither_strength": draw(st.sampled_from([None, 0.3, 1])),
        "bins": draw(st.sampled_from([None, 3, 100, 256])),
        "threads": draw(st.integers(1, 5)),
    }
    palettes = [{"palette": noise(9, channels)} for channels in (3, 4)]
    return chosen | draw(st.sampled_from([{}, {}, {}, {"keep": ["f00", "0008"]}, *palettes]))


def assert_agrees(name, pixels, **options):
    result = gpumvq.quantize(pixels, backend=name, **options)
    assert result.backend == name
    assert_same(result, gpumvq.quantize(pixels, backend="numpy", **options))


@settings(max_examples=200)
@given(images(90), options())
def test_native(pixels, options):
    assert_agrees("native", pixels, **options)


@settings(max_examples=60)
@given(images(40), options())
def test_cuda(cupy, pixels, options):
    assert_agrees("cuda", pixels, **options)


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("channels", [3, 4])
def test_one_pixel(backend, dither, channels):
    pixel = noise(1, 1, channels)
    result = gpumvq.quantize(pixel, backend=backend, dither=dither)
    np.testing.assert_array_equal(result.to_array(), pixel)


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("pixels", [photo(1301, 467), disc(770)], ids=["opaque", "alpha"])
def test_native_on_images_that_are_sampled_and_shared_out(instructions, dither, pixels):
    expected = gpumvq.quantize(pixels, dither=dither, backend="numpy")
    for threads in (1, 2, 7):
        assert_same(
            gpumvq.quantize(pixels, dither=dither, backend="native", threads=threads), expected
        )


@pytest.mark.parametrize("bins", [32, 37, 64, 100, 127, 128])
def test_native_counts_every_pixel_in_its_dense_cube(instructions, bins):
    pixels = photo(1301, 467).copy()
    pixels[:40], pixels[40:80] = 255, noise(40, 1301, 3)
    tile, how = Tile(pixels), HistogramSettings(bins)
    found, expected = (
        b.histogram(tile, how) for b in (native.NativeBackend(3), NumpyBackend(threads=1))
    )
    np.testing.assert_array_equal(found.keys, expected.keys)
    np.testing.assert_array_equal(found.fields, expected.fields)


@pytest.mark.parametrize("strength", [252, 253, 256])  # to 252, the errors are kept in 16 bits
@pytest.mark.parametrize("channels", [3, 4])
def test_native_diffuses_the_largest_errors_exactly(instructions, strength, channels):
    # These entries span the cube and cannot mix most of it, so errors grow to their limit.
    colors = pack(np.uint8([[0, 0, 0], [255, 255, 255]]))
    corners = (noise(5, 12, channels) > 127) * np.uint8(255)
    tile = Tile(corners.repeat(14, axis=0).repeat(20, axis=1))
    target = Target(colors, metric("oklab"), "diffusion", strength)
    carries = np.zeros((2, tile.shape[1], 4), np.int32)
    found = native.NativeBackend(2).mapper(target).map(tile, carries[0])
    np.testing.assert_array_equal(
        found, NumpyBackend(threads=1).mapper(target).map(tile, carries[1])
    )
    np.testing.assert_array_equal(*carries)
    assert abs(carries).max() > 29_000


@pytest.mark.parametrize("dither", ["diffusion", "ordered"])
@pytest.mark.parametrize("is_coarse", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (67, 5), (33, 130), (130, 811)])
def test_native_paints_among_locks_and_old_pixels(instructions, dither, is_coarse, shape):
    random = np.random.default_rng(shape[1])
    pixels = photo(*shape[::-1]).copy()
    colors = np.unique(pack(noise(10, 20, 3).reshape(-1, 3)))
    pixels[random.random(shape) < 0.1] = unpack(colors)[7, :3]
    importance = random.integers(0, 256, (shape[0], -(-shape[1] // 4)), np.uint8)
    importance[::2] &= 0xF0
    ages = (random.random(shape) < np.linspace(-1, 2, shape[1])).astype(np.uint8)
    target = Target(colors, metric("design"), dither, 174, colors[7:8], is_coarse=is_coarse)
    found = []
    for backend in (native.NativeBackend(3), NumpyBackend(threads=1)):
        tile = Tile(pixels, importance=importance)
        found.append(np.full(shape, 3, np.uint8))
        backend.mapper(target).paint(FrameState(tile, ages, found[-1]))
    np.testing.assert_array_equal(*found)
    assert (found[0][ages > 0] == 3).all()


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("shape", [(1, 1), (7, 63), (38, 203)])
def test_native_compares_frames(instructions, channels, shape):
    random = np.random.default_rng(channels)
    before = random.choice(np.uint8([0, 1, 100, 254, 255]), (*shape, channels))
    reach = np.arange(shape[1])[:, None] // 20
    after = (before + random.integers(-reach // 3, reach + 1, before.shape)).clip(0, 255)
    flats = np.uint32([0xFF000000, 0xFF646464, 0, 0])
    states, counts = [], []
    for backend in (native.NativeBackend(2), NumpyBackend(threads=1)):
        ages = np.resize(np.uint8([0, 9, 254, 255]), shape)
        states.append(FrameState(Tile(before.copy()), ages, np.zeros(shape, np.uint8)))
        counts.append(backend.compare(states[-1], Tile(after.astype(np.uint8)), 4, flats))
    assert counts[0] == counts[1]
    np.testing.assert_array_equal(*(state.age for state in states))
    np.testing.assert_array_equal(*(pack(state.reference.pixels) for state in states))


def test_cuda_on_an_image_that_is_sampled(cupy):
    pixels = landscape(901, 603)
    pixels[300:305, 400:405] = 255, 0, 0
    assert_agrees("cuda", pixels, colors=16, dither="none")


@pytest.mark.parametrize("shape", [(1, 70001), (70001, 1), (3, 30011)])
def test_native_on_thin_images(shape):
    assert_agrees("native", noise(*shape, 3) // 4, colors=16, dither="ordered", threads=3)
    results = [gpumvq.quantize(noise(*shape, 3), 16, threads=n) for n in (1, 3)]
    assert_same(*results)


@pytest.mark.parametrize("shape", [(601, 1, 3), (601, 2, 4), (530, 23, 3), (70, 501, 4)])
def test_cuda_diffuses_across_strips_groups_and_tiles(cupy, monkeypatch, shape):
    monkeypatch.setattr(mapping, "constant", {"MOST_THREADS": 32, "ROW_WORDS": 12}.get)
    monkeypatch.setattr(mapping, "STRIP_ROWS", 64)
    assert_agrees("cuda", noise(*shape), palette=noise(9, shape[2], seed=1))


@pytest.mark.parametrize("seed", range(6))
def test_native_finds_the_same_details_in_any_order(instructions, seed):
    random = np.random.default_rng(seed)
    backends = native.NativeBackend(1), NumpyBackend(threads=1)
    colors = pack(noise(20, 30, 3 + seed % 2, seed=seed).reshape(600, -1))
    places = metric("design").project(colors)
    centres, pixels = places[:40].copy(), random.integers(1, 9, 600)
    shown, order = centres[random.integers(0, 40, 600)], random.permutation(600)
    rules = DetailRules(900**2, 12, 6, 9)
    details = backends[0].worst_served(places[order], shown[order], pixels[order], rules)
    assert len(details) == 9
    np.testing.assert_array_equal(details, backends[1].worst_served(places, shown, pixels, rules))
    movable, opaque_alpha = np.arange(40) > 3, int(centres[:, 3].max())
    taken = [b.least_missed(centres, pixels[:40], movable, details, opaque_alpha) for b in backends]
    np.testing.assert_array_equal(*taken)
    assert len(set(taken[0])) == 9
    assert movable[taken[0]].all()
