"""Makes a picture's size in print and its place on a map follow when it is reframed."""

import numpy as np

from gpumvq.geometry import Geometry
from gpumvq.io.picture import CopiedMetadata, GeoTiffTags, Metadata
from gpumvq.io.png_chunks import TEXTS

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _POLYNOMIALS = 33550, 33922, 34264, 34735, 50844
_PIXEL_IS_POINT = 1025, 0, 1, 2  # This key says that coordinates name a pixel's centre.
_LEFT_OUT = "the GeoTIFF tags are left out, since they cannot follow this change of the picture"


def moved_metadata(metadata: Metadata, geometry: Geometry) -> tuple[Metadata, tuple[str, ...]]:
    """Returns the metadata of the output, and a note on what had to be left out."""
    scale = geometry.scaled[0] / geometry.cropped[0]
    dpi = None
    if metadata.dpi:
        across, down = (dots * scale for dots in metadata.dpi)
        dpi = (down, across) if geometry.quarter_turns % 2 else (across, down)
    copied = metadata.copied
    geotiff = _moved_geotiff(copied.geotiff, geometry)
    # Other chunks may hold an offset, a margin or a size, which would be false now.
    leading, trailing = (
        tuple(chunk for chunk in chunks if chunk[0] in TEXTS)
        for chunks in (copied.leading_chunks, copied.trailing_chunks)
    )
    moved = metadata._replace(dpi=dpi, copied=CopiedMetadata(leading, trailing, geotiff))
    return moved, (_LEFT_OUT,) if copied.geotiff and not geotiff else ()


def _moved_geotiff(tags: GeoTiffTags, geometry: Geometry) -> GeoTiffTags:
    """Returns the tags with their tie points and scale moved, or none if that is not enough."""
    values = {number: value for number, _, value in tags}
    if geometry.quarter_turns or _TRANSFORMATION in values or _POLYNOMIALS in values:
        return ()
    points = np.array(values.get(_TIE_POINTS, ()), float)
    pixel_scale = np.array(values.get(_PIXEL_SCALE, (1, 1, 0)), float)
    if not points.size or points.size % 6 or pixel_scale.size != 3:
        return ()
    keys = np.atleast_1d(values.get(_KEYS, ())).tolist()
    is_point = any(tuple(keys[at : at + 4]) == _PIXEL_IS_POINT for at in range(4, len(keys), 4))
    half = 0.5 * is_point
    scale = np.divide(geometry.scaled, geometry.cropped)
    points = points.reshape(-1, 6)
    points[:, :2] = (points[:, :2] + half - geometry.corner) * scale + geometry.offset - half
    pixel_scale[:2] /= scale
    values[_TIE_POINTS] = tuple(points.ravel().tolist())
    values[_PIXEL_SCALE] = tuple(pixel_scale.tolist())
    return tuple((number, kind, values[number]) for number, kind, _ in tags)
