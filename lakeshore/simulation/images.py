"""Four-band images of the simulated shore in two seasons, with fields and with real change between them.

The fields were bare when the strips were flown. Maize looks like reed on both dates, and wheat in June.
"""

from pathlib import Path

import numpy as np
import rasterio

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.header import SIMULATOR
from lakeshore.kernels.compiling import Array
from lakeshore.simulation import shore
from lakeshore.simulation.noise import patches
from lakeshore.simulation.survey import CRS, ORIGIN

DATES = ("2012-08-15", "2015-06-20")  # after the harvest and before it, as in the fusion paper
CELL = 2.0  # metres
WATER, WETLAND, TREES, OTHER = 1, 2, 3, 4  # the true land cover
_MEADOW, _PAVED, _MAIZE, _WHEAT, _FELLED = range(shore.RUDERAL + 1, shore.RUDERAL + 6)
_SPECTRA = {  # per cent of blue, green, red and near infrared, in August and in June
    shore.WATER: ((6.0, 8.0, 5.0, 2.5), (5.5, 7.0, 4.0, 2.0)),
    shore.SCIRPUS: ((4.5, 7.0, 4.5, 14), (4.5, 6.5, 4.0, 11)),
    shore.TYPHA: ((3.5, 6.0, 4.2, 29), (3.5, 6.2, 4.5, 26)),
    shore.CAREX: ((4.2, 8.0, 6.0, 36), (3.8, 7.8, 5.0, 38)),
    shore.HEALTHY: ((3.8, 7.2, 4.8, 36), (3.8, 7.2, 5.0, 33)),
    shore.STRESSED: ((4.0, 7.2, 5.4, 31), (4.0, 7.2, 5.6, 28)),
    shore.DIE_BACK: ((4.2, 7.2, 5.6, 26), (4.2, 7.0, 5.6, 23)),
    shore.RUDERAL: ((3.8, 7.8, 4.8, 40), (3.8, 7.8, 4.8, 38)),
    shore.TREE: ((2.8, 5.6, 3.4, 35), (2.8, 6.0, 3.2, 38)),
    _MEADOW: ((5.5, 9.5, 9.0, 33), (4.0, 9.0, 5.0, 45)),
    _PAVED: ((14, 16, 18, 22), (14, 16, 18, 22)),
    _MAIZE: ((3.7, 7.0, 4.6, 37), (4.0, 7.4, 5.4, 32)),
    _WHEAT: ((10, 14, 18, 28), (3.7, 7.0, 4.8, 35)),
    _FELLED: ((8, 11, 14, 22), (8, 11, 14, 22)),
}
_COVERS = np.array([0, WATER, TREES, *[WETLAND] * 7, *[OTHER] * 5], np.uint8)  # by the keys above
_FIELDS = {
    _MAIZE: (Bounds(10, 325, 130, 440), Bounds(400, 395, 560, 440)),
    _WHEAT: (Bounds(150, 330, 330, 440),),
}
_LOST, _NEW = (280, 150, 40, 30), (470, 95, 55, 28)  # centres and half axes of ellipses
_CUT = Bounds(560, 290, 640, 360)  # where the trees are felled
_SUBCELLS = 2  # along a pixel, so that pixels on a border are mixed
_SENSOR_NOISE = 0.2  # per cent


def write_image(path: Path, date: str, area: Bounds) -> None:
    """Write the GeoTIFF of one date, as reflectance times 10,000. `area` is in the scene's coordinates."""
    season, fine = DATES.index(date), RasterGrid.around(area, CELL / _SUBCELLS)
    x, y = _positions(fine)
    kinds = _kinds(x, y, season)
    table = np.array([_SPECTRA.get(kind, _SPECTRA[_PAVED])[season] for kind in range(len(_COVERS))])
    light = 1 + 0.08 * patches(x, y, 25, 40 + season) + 0.05 * patches(x, y, 4, 42 + season)
    crowns = 1 + 0.3 * patches(x, y, 3, 44 + season)  # sunlit and shaded leaves
    light *= np.where(kinds == shore.TREE, crowns, 1)
    vigour = (kinds != shore.WATER) * (0.1 * patches(x, y, 18, 46) + 0.06 * patches(x, y, 9, 47 + season))
    values = table[kinds].T * light * (1 + np.outer([-0.5, 0, -1.2, 1], vigour))
    grid = RasterGrid.around(area, CELL)
    values = values.reshape(4, grid.rows, _SUBCELLS, grid.columns, _SUBCELLS).mean(axis=(2, 4))
    values += np.random.default_rng(season).normal(0, _SENSOR_NOISE, values.shape)
    transform = rasterio.Affine.translation(*ORIGIN[:2]) @ rasterio.Affine(*grid.transform)
    layout = {"driver": "GTiff", "tiled": True, "compress": "deflate", "predictor": 2, "nodata": 0}
    shape = {"width": grid.columns, "height": grid.rows, "count": 4, "dtype": "uint16"}
    with rasterio.open(path, "w", crs=CRS, transform=transform, **shape, **layout) as image:
        image.descriptions = ("blue", "green", "red", "nir")
        image.update_tags(TIFFTAG_SOFTWARE=SIMULATOR)
        image.write(np.rint(values * 100).clip(1).astype(np.uint16))


def true_cover(date: str, area: Bounds) -> Array:
    """WATER, WETLAND, TREES or OTHER at the centre of each pixel of that date's image."""
    grid = RasterGrid.around(area, CELL)
    return _COVERS[_kinds(*_positions(grid), DATES.index(date))].reshape(grid.shape)


def _positions(grid: RasterGrid) -> tuple[Array, Array]:
    y, x = np.meshgrid(*grid.centres(), indexing="ij")
    return x.ravel(), y.ravel()


def _kinds(x: Array, y: Array, season: int) -> Array:
    """The kind of surface at each position, as a key of _SPECTRA."""
    surface = shore.surface_at(x, y)
    dry = (surface.label == shore.WATER) & ~surface.flooded
    kinds = np.where(dry, _MEADOW, surface.label)
    for crop, fields in _FIELDS.items():
        kinds[dry & np.logical_or.reduce([shore.inside(x, y, field) for field in fields])] = crop
    kinds[dry & (surface.ground_reflectance != shore.MOWN_GRASS)] = _PAVED
    if season:
        lost, new = (
            np.hypot((x - east) / wide, (y - north) / high) < 1 for east, north, wide, high in (_LOST, _NEW)
        )
        kinds[new & (kinds == shore.WATER)] = shore.HEALTHY
        kinds[lost] = shore.WATER
        kinds[shore.inside(x, y, _CUT) & (kinds == shore.TREE)] = _FELLED
    return kinds
