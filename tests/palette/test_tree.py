import numpy as np
import pytest

import gpumvq
from tests.pictures import photo

CENTRES = np.array([(22, 28), (28, 96), (88, 20), (104, 62), (86, 106)])


def histogram_of(points, bins):
    return np.histogramdd(points, bins, [(0, 256)] * points.shape[1])[0].astype(np.uint64)


def dip_labels(points, bins, leaves):
    diplib = pytest.importorskip("diplib", "3.6")
    diplib.SetNumberOfThreads(1)  # its threaded histogram now and then crashes
    image = diplib.Image(np.ascontiguousarray(points[None]), tensor_axis=2)
    axes = [diplib.Histogram.Configuration(0.0, 256.0, bins)] * points.shape[1]
    histogram = diplib.Histogram(image, None, axes)
    labels = diplib.MinimumVariancePartitioning(histogram, leaves)
    return np.array(histogram.GetImage()), np.array(labels.GetImage())


@pytest.mark.parametrize(
    ("axes", "bins", "leaves"),
    [(3, 64, 5), (3, 64, 25), (3, 64, 256), (3, 100, 25), (2, 128, 25), (4, 16, 40)],
)
def test_leaves_equal_diplibs(axes, bins, leaves):
    pixels = photo(600, 400)
    points = np.dstack([pixels, pixels[::-1, :, 0]]).reshape(-1, 4)[:, :axes]
    counts, theirs = dip_labels(points, bins, leaves)
    ours = gpumvq.partition(counts, leaves).labels
    pairs = set(zip(ours[counts > 0].tolist(), theirs[counts > 0].tolist(), strict=True))
    assert len(pairs) == len(dict(pairs)) == len({b for _, b in pairs}) == leaves


def test_five_blobs_are_separated_the_same_way_every_time():
    points = np.random.default_rng(0).normal(CENTRES.repeat(4000, axis=0), 5) * 2
    counts = histogram_of(points, 128)
    tree = gpumvq.partition(counts, 5)
    leaves = tree.labels[tuple(CENTRES.T)]
    assert sorted(leaves) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(tree.centroids[leaves] + 0.5, CENTRES, atol=1)
    np.testing.assert_array_equal(tree.labels, gpumvq.partition(counts.copy(), 5).labels)


def test_one_axis_is_cut_at_otsus_threshold():
    tree = gpumvq.partition([5, 5, 0, 0, 0, 0, 1, 3], 2)
    assert tree.labels.tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert tree.centroids.tolist() == [[0.5], [6.75]]


def test_there_are_no_more_leaves_than_occupied_bins():
    assert len(gpumvq.partition(np.eye(3), 10).centroids) == 3


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**70])
def test_the_scale_of_the_counts_does_not_matter(scale):
    counts = histogram_of(photo().reshape(-1, 3), 16)
    expected = gpumvq.partition(counts, 12).labels
    np.testing.assert_array_equal(gpumvq.partition(counts * scale, 12).labels, expected)


@pytest.mark.parametrize(
    ("counts", "k", "cause"),
    [
        ([0, 0], 2, "empty"),
        ([1, -1], 2, "negative"),
        ([1, np.nan], 2, "NaN"),
        (["a"], 2, "numbers"),
        (3, 2, "axis"),
        ([1, 2], 0, "k must"),
    ],
)
def test_bad_input_names_its_cause(counts, k, cause):
    with pytest.raises(gpumvq.Error, match=cause):
        gpumvq.partition(counts, k)


@pytest.mark.parametrize("bins_at_once", [3, 50])
def test_marginals_that_are_scored_in_parts_give_the_same_leaves(monkeypatch, bins_at_once):
    counts = histogram_of(photo().reshape(-1, 3), 16)
    expected = gpumvq.partition(counts, 40).labels
    monkeypatch.setattr("gpumvq.palette.otsu._BINS_AT_ONCE", bins_at_once)
    np.testing.assert_array_equal(gpumvq.partition(counts, 40).labels, expected)
