import io
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import gpumvq
from gpumvq.color import srgb_to_linear
from tests.pictures import (
    COFFEE,
    DITHERS,
    assert_same,
    colors_in,
    decoded,
    disc,
    encoded,
    gap,
    noise,
    photo,
    ramp,
    squared_error,
)

PLAIN = {"space": "srgb", "dither": "none"}


def distances(points, entries):
    return ((points.reshape(-1, 1, 3).astype(float) - entries) ** 2).sum(axis=2)


def oklab(colors):
    cones = [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
    axes = [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
    return np.cbrt(srgb_to_linear(colors / 255) @ np.transpose(cones)) @ np.transpose(axes)


@pytest.mark.parametrize("colors", [1, 2, 16, 256, 257, 3000])
@pytest.mark.parametrize("method", ["refined", "tree"])
def test_a_photo_gets_all_the_colours_asked_for(colors, method):
    result = gpumvq.quantize(photo(), colors, method=method, dither="none")
    assert result.palette.shape == (colors, 3)
    assert result.indices.dtype == (np.uint8 if colors <= 256 else np.uint16)
    assert len(colors_in(result.to_array())) == colors


def test_the_largest_palette():
    result = gpumvq.quantize(noise(300, 300, 3), 65536, dither="none")
    assert len(colors_in(result.to_array())) == 65536


@pytest.mark.parametrize("bins", [None, 1, 7, 100, 256])
@pytest.mark.parametrize("method", ["refined", "tree"])
@pytest.mark.parametrize("space", ["oklab", "srgb"])
@pytest.mark.parametrize("lowest", [0, 180], ids=["dark", "foggy"])
def test_the_grid_does_not_limit_close_colours(bins, method, space, lowest):
    pixels = noise(60, 60, 3) % 7 + np.uint8(lowest)
    result = gpumvq.quantize(pixels, 200, bins=bins, method=method, space=space, dither="none")
    assert len(colors_in(result.to_array())) == 200


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("method", ["refined", "tree"])
def test_few_colours_come_back_exact(dither, method):
    pixels = noise(900, 900, 3) % 4 + np.uint8(100)
    pixels[451, 333] = 104  # one pixel that no sample would meet
    result = gpumvq.quantize(pixels, 65, dither=dither, method=method)
    np.testing.assert_array_equal(result.to_array(), pixels)
    assert result.quality == 100


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("pixels", [photo(), disc()], ids=["opaque", "alpha"])
def test_quantizing_the_output_again_changes_nothing(dither, pixels):
    once = gpumvq.quantize(pixels, 32, dither=dither).to_array()
    np.testing.assert_array_equal(gpumvq.quantize(once, 32, dither=dither).to_array(), once)


def test_tree_gives_each_pixel_the_mean_of_its_leaf():
    pixels = photo()
    result = gpumvq.quantize(pixels, 25, method="tree", bins=100, **PLAIN)
    cells = tuple((pixels.reshape(-1, 3).astype(int) * 100 >> 8).T)
    counts = np.zeros((100,) * 3)
    np.add.at(counts, cells, 1)
    leaves, shown = gpumvq.partition(counts, 25).labels[cells], result.to_array().reshape(-1, 3)
    for leaf in range(25):
        mean = pixels.reshape(-1, 3)[leaves == leaf].mean(axis=0)
        assert abs(shown[leaves == leaf] - mean).max() <= 0.5


@pytest.mark.parametrize("colors", [16, 256, 700])
def test_refined_takes_the_exactly_nearest_colour_and_beats_the_tree(colors):
    result = gpumvq.quantize(photo(), colors, **PLAIN)
    expected = distances(photo(), result.palette).argmin(axis=1)
    np.testing.assert_array_equal(result.indices.ravel(), expected)
    tree = gpumvq.quantize(photo(), colors, method="tree", **PLAIN)
    assert squared_error(result, photo()) < 0.92 * squared_error(tree, photo())


class TestGivenPalette:
    colors = noise(40, 3, seed=3)

    @pytest.mark.parametrize("dither", DITHERS)
    def test_keeps_its_order_and_its_duplicates(self, dither):
        given = np.concatenate([self.colors, self.colors[:2]])
        result = gpumvq.quantize(photo(), palette=given, dither=dither)
        np.testing.assert_array_equal(result.palette, given)

    def test_the_nearest_colour_is_chosen(self):
        pixels = noise(80, 80, 3)
        result = gpumvq.quantize(pixels, palette=self.colors, **PLAIN)
        assert (result.indices.ravel() == distances(pixels, self.colors).argmin(axis=1)).all()
        chosen = gpumvq.quantize(pixels, palette=self.colors, dither="none").indices.ravel()
        encoder_process = np.sqrt(distances(oklab(pixels), oklab(self.colors)))
        assert (
            encoder_process[np.arange(len(encoder_process)), chosen] - encoder_process.min(axis=1)
        ).max() < 0.001

    @pytest.mark.parametrize("dither", ["ordered", "diffusion"])
    def test_dithering_is_not_ignored(self, dither):
        grey = np.full((64, 64, 3), 64, np.uint8)
        result = gpumvq.quantize(grey, palette=["000", "fff"], dither=dither)
        assert result.to_array().mean() == pytest.approx(64, abs=4)

    @pytest.mark.parametrize(
        "form", [["#FF0000", "00f"], "ff0000,0000ff", [(255, 0, 0), (0, 0, 255)], np.eye(3)[::2]]
    )
    def test_may_be_written_in_several_ways(self, form):
        assert gpumvq.Quantizer(palette=form).palette.tolist() == [[255, 0, 0], [0, 0, 255]]


@pytest.mark.parametrize("method", ["refined", "tree"])
def test_kept_colours_are_in_the_palette(method):
    result = gpumvq.quantize(photo(), 8, keep=["00ff00", (1, 2, 250)], method=method)
    assert len(result.palette) == 8
    assert {(0, 255, 0), (1, 2, 250)} <= colors_in(result.palette)


class TestFit:
    def test_one_palette_serves_all_the_images(self):
        images = [ramp(200, 20, (0, 0, 0), end) for end in ((255, 0, 0), (0, 0, 255))]
        quantizer = gpumvq.Quantizer(32, dither="none").fit(iter(images))
        for image in images:
            result = quantizer.quantize(image)
            np.testing.assert_array_equal(result.palette, quantizer.palette)
            assert gap(result.to_array(), image).mean() < 2

    def test_memory_does_not_grow_with_their_number(self):
        def peak(count):
            tracemalloc.start()
            gpumvq.Quantizer(16).fit(noise(400, 400, 3, seed=n) // 2 for n in range(count))
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return most

        assert peak(40) < 1.2 * peak(4)

    @pytest.mark.parametrize(("images", "cause"), [([], "at least one"), (photo(), "in a list")])
    def test_needs_a_list_of_images(self, images, cause):
        with pytest.raises(gpumvq.InputError, match=cause):
            gpumvq.Quantizer().fit(images)


class TestQuality:
    @pytest.mark.parametrize("level", [30, 60, 80])
    def test_the_fewest_colours_that_reach_it(self, level):
        result = gpumvq.quantize(photo(), quality=level)
        assert result.quality >= level > gpumvq.quantize(photo(), len(result.palette) - 1).quality

    def test_a_level_out_of_reach_is_reported_as_missed(self):
        result = gpumvq.quantize(photo(), 8, quality=95)
        assert len(result.palette) == 8
        assert result.quality < 50

    @pytest.mark.parametrize("background", [255, 90])
    def test_a_flat_background_does_not_inflate_it(self, background):
        page = np.full((500, 600, 3), background, np.uint8)
        page[:100, :150] = photo()
        alone = gpumvq.quantize(photo(), 48).quality
        assert gpumvq.quantize(page, 49).quality == pytest.approx(alone, abs=6)


class TestInputs:
    def test_every_kind_gives_the_same_result(self):
        pixels = decoded(COFFEE)

        class Tensor:
            def __dlpack__(self, **options):
                return pixels.copy().__dlpack__(**options)

            def __dlpack_device__(self):
                return 1, 0

        files = COFFEE, str(COFFEE), io.BytesIO(COFFEE.read_bytes()), Image.fromarray(pixels)
        deep = pixels.astype(np.uint16) * 257
        arrays = deep, deep.astype(">u2"), pixels / 255, np.float32(pixels / 255), Tensor()
        expected = gpumvq.quantize(pixels, 16)
        for image in (*files, *arrays, np.asfortranarray(pixels)):
            assert_same(gpumvq.quantize(image, 16), expected)

    def test_grey(self):
        grey = photo()[:, :, 1]
        assert_same(gpumvq.quantize(grey, 8), gpumvq.quantize(np.dstack([grey] * 3), 8))

    def test_is_never_changed(self, backend):
        pixels = disc(24)
        gpumvq.quantize(pixels, 8, backend=backend)
        np.testing.assert_array_equal(pixels, disc(24))

    @pytest.mark.parametrize(
        ("image", "cause"),
        [
            (np.zeros((4, 4, 2), np.uint8), "shape"),
            (np.zeros((3, 8, 8), np.uint8), "channels last"),
            (np.zeros((0, 4, 3), np.uint8), "empty"),
            (np.zeros((4, 4, 3), np.int64), "int64"),
            (np.full((4, 4, 3), np.nan), "NaN"),
            (np.full((4, 4, 3), np.inf), "0 to 1"),
            (np.full((4, 4, 3), 255.0), "0 to 1"),
            (None, "NoneType"),
            (io.BytesIO(b"hello"), "not an image"),
            (io.StringIO("hello"), "binary"),
        ],
    )
    def test_a_bad_one_names_its_cause(self, image, cause):
        with pytest.raises(gpumvq.InputError, match=cause):
            gpumvq.quantize(image)

    def test_an_animated_pillow_image_is_not_flattened_silently(self):
        more = [Image.fromarray(photo()[::-1])]
        image = Image.open(io.BytesIO(encoded(photo(), "GIF", save_all=True, append_images=more)))
        with pytest.warns(UserWarning, match="first frame"):
            gpumvq.quantize(image)


@pytest.mark.parametrize(
    "options",
    [
        {"colors": 0},
        {"colors": 65537},
        {"colors": 2.5},
        {"colors": True},
        {"method": "median"},
        {"space": "lab"},
        {"dither": None},
        {"dither_strength": float("nan")},
        {"bins": 257},
        {"quality": 101},
        {"backend": "opencl"},
        {"threads": 0},
        {"palette": []},
        {"palette": [(0, 0, 256)]},
        {"keep": ["reddish"]},
        {"keep": ["000", "fff"], "colors": 1},
        {"quality": 50, "palette": ["000"]},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(gpumvq.OptionError, match=next(iter(options))):
        gpumvq.Quantizer(**options)


def test_threads_may_share_a_quantizer():
    quantizer, images = gpumvq.Quantizer(16), [photo(300 + n, 260) for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for result, image in zip(pool.map(quantizer.quantize, images), images, strict=True):
            assert_same(result, quantizer.quantize(image))


def test_quantizers_and_results_can_be_pickled():
    quantizer = gpumvq.Quantizer(16).fit([photo()])
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(quantizer)).quantize(photo())))
    assert_same(result, quantizer.quantize(photo()))
    assert result.quality == quantizer.quantize(photo()).quality


def test_a_small_srgb_palette_is_not_left_in_a_local_optimum(monkeypatch):
    def errors():
        options = {"space": "srgb", "dither": "none"}
        return [squared_error(gpumvq.quantize(photo(), k, **options), photo()) for k in (8, 16, 24)]

    searched = errors()
    monkeypatch.setattr(gpumvq.palette.split_merge, "MOST_ENTRIES", 0)
    ratios = np.divide(searched, errors())
    assert ratios.max() < 1.002
    assert ratios.mean() < 0.99


def test_a_tensor_that_dlpack_cannot_share_is_named():
    class Tensor:
        def __dlpack__(self, **_):
            raise RuntimeError("Unsupported dtype")

    with pytest.raises(gpumvq.InputError, match="DLPack: Unsupported dtype"):
        gpumvq.quantize(Tensor())
