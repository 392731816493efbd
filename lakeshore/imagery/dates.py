"""The four bands of one date on a frame, without nodata and clouds."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from rasterio import Affine
from rasterio.features import rasterize

from lakeshore.catalog.frame import Frame
from lakeshore.catalog.grid import Bounds
from lakeshore.catalog.schema import CloudEntry
from lakeshore.field.features import read_features
from lakeshore.field.files import VectorFile
from lakeshore.imagery.scenes import BANDS, Scene
from lakeshore.imagery.windows import read_onto
from lakeshore.kernels.compiling import Array


def read_date(scenes: Sequence[tuple[Scene, Bounds]], frame: Frame, target: str) -> Array:
    """(BANDS, rows, columns), with NaN where no scene has a clear value. Of several, the first gives it."""
    bands = np.full((len(BANDS), *frame.shape), np.nan, np.float32)
    for scene, box in scenes:
        if (part := frame.under(box)) is None:
            continue
        held = bands[(slice(None), *frame.slices(part))]
        if (wanted := np.isnan(held[0])).any():
            own = np.full(held.shape, np.nan, np.float32)
            read_onto(scene.raster, scene.bands, partial(_scaled, scene), part, target, own)
            np.copyto(held, own, where=wanted & np.isfinite(own).all(axis=0) & ~_clouded(scene, part, target))
    return bands


def _scaled(scene: Scene, values: Array, valid: Array) -> Array:
    """A pixel that is 0 in every band is the fill of a scene's border, whether the file says so or not."""
    entry, raster = scene.entry, scene.raster
    valid = valid & values.any(axis=0)
    if entry.nodata is not None:
        valid &= (values != entry.nodata).all(axis=0)
    with np.errstate(over="ignore"):
        scaled = values.astype(np.float32)
    for band, own in zip(scene.bands, scaled, strict=True):
        own *= entry.scale or raster.scales[band - 1]
        own += raster.offsets[band - 1] if entry.offset is None else entry.offset
    scaled[:, ~valid] = np.nan
    return scaled


def _clouded(scene: Scene, frame: Frame, target: str) -> Array:
    """The cells that a cloud touches at all."""
    if isinstance(scene.clouds, VectorFile):
        return _burn(read_features(scene.clouds, target, frame.bounds).require_polygons().shapes, frame)
    if scene.clouds is None or scene.entry.mask is None:
        return np.zeros(frame.shape, bool)
    share = np.zeros((1, *frame.shape), np.float32)
    read_onto(
        scene.clouds, [scene.entry.mask.band or 1], partial(_flagged, scene.entry.mask), frame, target, share
    )
    return share[0] > 1e-6


def _flagged(entry: CloudEntry, values: Array, valid: Array) -> Array:
    if not (entry.values or entry.bits):
        return (valid & (values != 0)).astype(np.float32)
    flagged = np.isin(values, entry.values)
    if entry.bits:
        flagged |= np.where(valid, values, 0).astype(np.int64) & sum(1 << bit for bit in set(entry.bits)) > 0
    return flagged.astype(np.float32)


def _burn(shapes: Array, frame: Frame) -> Array:
    if not len(shapes):
        return np.zeros(frame.shape, bool)
    return rasterize(list(shapes), frame.shape, transform=Affine(*frame.transform), all_touched=True) > 0
