"""The photographs in their order of priority, and how bright lit crowns are in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy import ndimage

from lakeshore.config.inputs.scenes import BANDS, Scene
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.products.bands import read_date, read_mosaic
from lakeshore.products.forest.settings import KEY, Correction, ForestSettings

RED, NIR = BANDS.index("red"), BANDS.index("nir")
PAPER_LEVEL = 210.0  # the infrared of lit crowns in table 3, for which the paper's 8-bit settings hold
GREEN = 0.1  # NDVI; table 3's dead trees have 0.16
_WINDOW, _WINDOWS = 128, 48  # cells along one, and how many are sampled
_TEXTURE = 5  # cells along the window of the roughness
_FEW = 100  # cells
_LIT, _GREY = 80, 90  # percentiles


@dataclass(frozen=True)
class Photograph:
    number: int  # from 1, which wins an overlap
    scene: Scene
    box: Bounds
    correction: Correction
    nir: float = 1.0  # of its lit crowns, once that is measured
    red: float = 1.0  # of the palest of them

    @property
    def name(self) -> str:
        return self.scene.raster.path.name

    def read(self, grid: RasterGrid, crs: str) -> Array:
        return read_date([(self.scene, self.box)], grid, crs)

    def light(self, bands: Array) -> Array:
        """1 on a crown in full sun. A bare crown is dim in the infrared, but pale in the red."""
        return np.maximum(bands[NIR] / self.nir, bands[RED] / self.red)


def arrange(scenes: Sequence[Scene], options: ForestSettings, crs: str) -> list[Photograph]:
    """By falling priority, and then as in the catalog. Of several patterns for a name, the later ones win."""
    settings: list[dict[str, Any]] = [{} for _ in scenes]
    for pattern, correction in options.photographs.items():
        matches = [own for own, scene in zip(settings, scenes, strict=True) if _matches(pattern, scene)]
        if not matches:
            names = name_some(scene.raster.path.name for scene in scenes)
            raise LakeshoreError(f"{KEY}.photographs: '{pattern}' matches none of {names}. Correct it.")
        for own in matches:
            own |= correction.model_dump(exclude_unset=True)
    pairs = sorted(
        zip(scenes, (Correction(**own) for own in settings), strict=True), key=lambda p: -p[1].priority
    )
    return [Photograph(n, scene, scene.raster.bounds(crs), own) for n, (scene, own) in enumerate(pairs, 1)]


def _matches(pattern: str, scene: Scene) -> bool:
    names, wanted = (scene.raster.path.name.lower(), scene.raster.path.stem.lower()), pattern.lower()
    return any(name == wanted or fnmatchcase(name, wanted) for name in names)


def near(photographs: Sequence[Photograph], grid: RasterGrid) -> list[Photograph]:
    return [own for own in photographs if grid.under(own.box)]


def mosaic(photographs: Sequence[Photograph], grid: RasterGrid, crs: str) -> tuple[Array, Array]:
    """The bands, and the number of the photograph that gives each cell, or 0."""
    bands, givers = read_mosaic([(own.scene, own.box) for own in photographs], grid, crs)
    return bands, np.array([0, *(own.number for own in photographs)], np.uint16)[givers]


def spread_over(blocks: Sequence[Any], most: int) -> list[Any]:
    """Some of them, in a draw that depends on their number alone."""
    return [blocks[i] for i in sorted(np.random.default_rng(0).permutation(len(blocks))[:most])]


def measure_levels(photograph: Photograph, grid: RasterGrid, crs: str, rough: float) -> list[float] | None:
    """Its `nir` and `red`, from a sample on `grid`. Crops are brighter than trees, so rough places count."""
    parts = []
    for window in spread_over(list(grid.windows(_WINDOW, photograph.box)), _WINDOWS):
        bands = photograph.read(window, crs)
        parts.append(np.stack([bands[RED], bands[NIR], ndvi(bands), roughness(bands[NIR])]).reshape(4, -1))
    red, nir, green, texture = np.concatenate(parts, axis=1)
    if not (nir > 0).any():
        return None
    kinds = (green > GREEN) & (texture > rough), green > GREEN
    own = next((kind for kind in kinds if np.sum(kind & (nir > 0)) >= _FEW), nir > 0)
    level = float(np.percentile(nir[own & (nir > 0)], _LIT))
    return [level, max(float(np.percentile(red[own & (nir > level / 2)], _GREY)), level / 100)]


def ndvi(bands: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return (bands[NIR] - bands[RED]) / (bands[NIR] + bands[RED])


def roughness(nir: Array) -> Array:
    """The change from cell to cell, as a share of the mean, in the direction in which it is least.

    Crowns vary in every direction. The rows of a crop and the edge of a field vary in one alone.
    """
    down, across = (ndimage.sobel(nir, axis, mode="nearest") / 8 for axis in (0, 1))
    known = np.isfinite(down + across + nir)
    a, b, c, total, count = (
        ndimage.uniform_filter(np.where(known, own, 0).astype(float), _TEXTURE, mode="nearest")
        for own in (down * down, down * across, across * across, nir, known)
    )
    least = (a + c) / 2 - np.hypot((a - c) / 2, b)  # eigenvalue of the structure tensor
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where((count > 0.01) & (total > 0), np.sqrt(np.maximum(least * count, 0)) / total, np.nan)
