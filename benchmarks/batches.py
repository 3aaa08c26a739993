"""Times `quantize_batch` against a loop over `quantize`, and one over libimagequant."""

import numpy as np
from PIL import Image

import gpumvq
from benchmarks.common import Data, race, table, target


def batch_of(data: Data, side: int, count: int = 64) -> np.ndarray:
    """Returns N×H×W×3 from the small photos, each at another turn."""
    photos = [Image.open(path).convert("RGB").resize((side, side)) for path in data.small()]
    return np.stack([np.rot90(photos[n % len(photos)], n // len(photos)) for n in range(count)])


def measure(data: Data) -> None:
    import imagequant

    batch = batch_of(data, 224)
    with_alpha = [Image.fromarray(image).convert("RGBA").tobytes() for image in batch]
    jobs = {
        "quantize_batch": lambda: gpumvq.quantize_batch(batch),
        "a loop over quantize": lambda: [gpumvq.quantize(image) for image in batch],
        "imagequant": lambda: [imagequant.quantize_raw_rgba_bytes(b, 224, 224) for b in with_alpha],
    }
    seconds = race(jobs, data.repeats)
    rows = [[name, f"{seconds['imagequant'] / own:.1f}×"] for name, own in seconds.items()]
    table("64 images of 224×224, against a loop over imagequant", ["Job", "Speed"], rows)
    target("a batch's speed", seconds["imagequant"] / seconds["quantize_batch"], 15)
