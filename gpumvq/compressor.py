"""Makes a small file from an image: by its options, or for a size or a score that it must meet."""

import warnings
from dataclasses import replace
from typing import Any

from gpumvq import backends
from gpumvq.arguments import image_function
from gpumvq.backends.protocol import Backend
from gpumvq.errors import advising
from gpumvq.io.reading.source import ImageSource
from gpumvq.io.writing import formats, png
from gpumvq.options import CompressOptions
from gpumvq.palette import Palette
from gpumvq.prepared import Compressed, PreparedImage
from gpumvq.progress import ProgressCallback, ignore_progress
from gpumvq.quantizer import picture_for
from gpumvq.search.plan import LOSSY_NEEDS_NO_EXACT, check_available
from gpumvq.second_run import is_done

_FEW_COLORS = 64  # With fewer, a photo shows bands.


@image_function(CompressOptions)
def compress(image: ImageSource, options: CompressOptions) -> bytes:
    """Returns the bytes of a small file. Unlike `quantize`, it weighs what each pixel costs.

    image: whatever `quantize` takes
    """
    with advising("for several images, use [gpumvq.compress(image) for image in images]"):
        done = compress_image(image, options, Palette.given(options))
    for shortfall in _shortfalls(done):
        warnings.warn(shortfall, stacklevel=3)
    return done.data


def compress_image(
    image: Any,
    options: CompressOptions,
    fixed: Palette | None,
    on_progress: ProgressCallback = ignore_progress,
    least_quality: float = 0,
) -> Compressed:
    check_available(options)
    picture = picture_for(image, options, fixed)
    formats.check_sides(options.format, picture.pixels.shape[1], picture.pixels.shape[0])

    def on(backend: Backend) -> Compressed:
        tile = backend.load(picture.pixels)
        if picture.stamped_file:
            whole = PreparedImage(backend, picture, tile, replace(options, quality=None), fixed)
            if is_done(picture, whole.palette, whole.plan, options):
                score = None if options.score is None else 100
                return Compressed(picture.stamped_file, len(whole.palette.colors), 0, whole, score)
        prepared = PreparedImage(backend, picture, tile, options, fixed)
        # Fewer colours never reach a higher level, so the search need not be waited for.
        if least_quality and prepared.quality < least_quality:
            return Compressed(b"", len(prepared.palette.colors), 0, prepared)
        if options.score is None and not options.max_size:
            return prepared.file(prepared.plan, on_progress)
        from gpumvq import targets

        if options.score is not None:
            return targets.file_with_score(prepared, options.score, on_progress)
        return targets.file_within_size(prepared, int(options.max_size or 0), on_progress)

    return backends.run(options, picture.pixels, on)


def notes_on(done: Compressed) -> list[str]:
    """Returns what a user might expect of the options or the file, and did not get."""
    options, picture = done.prepared.options, done.prepared.picture
    notes = [*_shortfalls(done), *picture.notes]
    is_kept = (
        done.prepared.palette.is_exact and options.exact and done.data is not picture.stamped_file
    )
    if options.lossy and is_kept and not done.lossy:
        notes.append(LOSSY_NEEDS_NO_EXACT)
    if picture.metadata.copied.geotiff and options.format != "tiff" and not options.strip:
        notes.append("the GeoTIFF tags are left out; write TIFF to keep them")
    return notes


def _shortfalls(done: Compressed) -> list[str]:
    """Returns what the library warns of too: a score that was missed, or a size that cost much."""
    options, plan = done.prepared.options, done.prepared.plan
    if done.score is not None and done.score < (options.score or 0):
        return [f"a score of {options.score:g} is out of reach; the best is {done.score:.1f}"]
    if (
        options.max_size
        and done.prepared.is_reduced
        and done.colors < _FEW_COLORS
        and plan.is_photo
    ):
        return [
            f"to fit the size, the photo has only {done.colors} colours and may show bands; "
            "a smaller picture would keep more: set --width"
        ]
    return []


def metadata_bytes(done: Compressed) -> int:
    """Returns about how many bytes of the file `strip` would leave out."""
    metadata, options = done.prepared.picture.metadata, done.prepared.options
    if options.strip or options.format not in ("png", "tiff", "webp"):
        return 0
    if options.format != "png":
        return len(metadata.icc or b"")
    return sum(
        12 + len(body)
        for _, body in png.metadata_chunks(metadata) + list(metadata.copied.trailing_chunks)
    )
