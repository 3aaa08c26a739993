"""Other quantizers, each from an array to (indices, palette)."""

import diplib
import imagequant
import numpy as np
from PIL import Image
from sklearn.cluster import KMeans

Indexed = tuple[np.ndarray, np.ndarray]


def rgba_bytes(pixels: np.ndarray) -> bytes:
    return Image.fromarray(pixels).convert("RGBA").tobytes()


def libimagequant(rgba: bytes, shape: tuple[int, ...], colors: int, dither: float) -> Indexed:
    """It is given its own input format, so that the conversion is not timed against it."""
    indices, palette = imagequant.quantize_raw_rgba_bytes(
        rgba, shape[1], shape[0], dithering_level=dither, max_colors=colors
    )
    return np.frombuffer(indices, "u1").reshape(shape[:2]), np.reshape(palette, (-1, 4))[:, :3]


def pillow(image: Image.Image, colors: int, method: str) -> Indexed:
    """Likewise it is given a Pillow image."""
    result = image.quantize(colors, Image.Quantize[method], dither=Image.Dither.NONE)
    return np.asarray(result), np.reshape(result.getpalette(), (-1, 3))


def dip(pixels: np.ndarray, colors: int, bins: int, method: str, threads: int = 1) -> Indexed:
    """The histogram, "MinimumVariancePartitioning" or "KMeansClustering" on it, and the lookup."""
    # On small images, DIPlib 3.6's threaded histogram now and then crashes the process.
    diplib.SetNumberOfThreads(threads)
    image = diplib.Image(pixels, tensor_axis=2)
    histogram = diplib.Histogram(
        image, None, [diplib.Histogram.Configuration(0.0, 256.0, bins)] * 3
    )
    labels = getattr(diplib, method)(histogram, colors)
    return np.asarray(labels.ReverseLookup(image)), np.empty((0, 3))


def with_means(pixels: np.ndarray, indices: np.ndarray) -> Indexed:
    counts = np.maximum(np.bincount(indices.ravel()), 1)
    sums = [np.bincount(indices.ravel(), pixels[..., c].ravel()) for c in range(3)]
    return indices, np.rint(np.column_stack(sums) / counts[:, None])


def k_means(pixels: np.ndarray, colors: int) -> Indexed:
    """scikit-learn's, fitted to every eighth pixel."""
    points = pixels.reshape(-1, 3).astype(np.float32)
    model = KMeans(colors, n_init=1, random_state=0).fit(points[::8])
    return model.predict(points).reshape(pixels.shape[:2]), np.rint(model.cluster_centers_)
