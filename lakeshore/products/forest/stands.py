"""Finds the forest stands: the first, object-based half of the forest mask.

The photographs are reduced to a coarse grid and segmented by region merging. Each segment is then classified
as forest, or as too dark, not green, too smooth or too low.
"""

from collections.abc import Sequence

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.hashing import cell_random
from lakeshore.kernels.merging import merge_regions
from lakeshore.kernels.morphology import shrunk
from lakeshore.products.forest.layers import BARE, DARK, FOREST, LOW, SMOOTH, ForestLayers
from lakeshore.products.forest.photographs import (
    NIR,
    PAPER_LEVEL,
    Photograph,
    levelled_mosaic,
    ndvi,
    roughness,
)
from lakeshore.products.forest.settings import ForestSettings
from lakeshore.products.terrain.layers import NDSM

REDUCING_HALO = 3  # cells, for the roughness
_STEP = 1 / 16  # to which values are rounded, so that their sums are exact
_ROUGH_SHARE, _CANOPY_SHARE = 0.5, 0.25


def halves(coarse: RasterGrid, pixel: float) -> RasterGrid:
    """The grid on which roughness is measured: twice as fine as `coarse`, unless the pixels are not."""
    times = 2 if coarse.cell > 1.5 * pixel else 1
    return coarse._replace(cell=coarse.cell / times, rows=coarse.rows * times, columns=coarse.columns * times)


def segment_halo(scale: float) -> int:
    """The halo in cells that the segmentation needs: a few times the width of a segment."""
    return round(32 + 2 * scale)


def reduce(
    layers: ForestLayers,
    crs: str,
    tree_height: float | None,
    photographs: Sequence[Photograph],
    lidar: Rasters,
    grid: RasterGrid,
) -> Rasters:
    """Compute the coarse bands, roughness and canopy share of one image tile.

    Each photograph is scaled so that its lit crowns have PAPER_LEVEL in the infrared. `tree_height` is the
    height in metres from which the lidar's cells count as canopy, or None without lidar.
    """
    finer = halves(grid, layers.mask.cell)
    bands = levelled_mosaic(photographs, finer, crs)
    times = finer.rows // grid.rows
    rasters = {
        layer.name: np.rint(_mean(band, times) / _STEP) * _STEP
        for layer, band in zip(layers.reduced, bands, strict=True)
    }
    rasters[layers.roughness.name] = _mean(roughness(bands[NIR]), times)
    rasters[layers.canopy.name] = (
        _tall_share(lidar[NDSM.name], tree_height, grid) if tree_height else np.full(grid.shape, np.nan)
    )
    return rasters


def _mean(values: Array, times: int) -> Array:
    with np.errstate(invalid="ignore"):
        return shrunk(np.add, np.nan_to_num(values), times) / shrunk(np.add, 1.0 * ~np.isnan(values), times)


def _tall_share(heights: Array, tree_height: float, grid: RasterGrid) -> Array:
    """The share of the lidar's cells in each cell of `grid` that reach `tree_height`."""
    (y, x), valid = RasterGrid.around(grid.bounds, NDSM.cell).centres(), np.nonzero(~np.isnan(heights))
    row, column = np.floor((grid.north - y) / grid.cell), np.floor((x - grid.west) / grid.cell)
    cells = row.clip(0, grid.rows - 1)[valid[0]] * grid.columns + column.clip(0, grid.columns - 1)[valid[1]]
    tall, count = (
        np.bincount(cells.astype(int), weights, grid.rows * grid.columns)
        for weights in (heights[valid] >= tree_height, None)
    )
    return (tall / np.where(count, count, np.nan)).reshape(grid.shape)


def classify_segments(
    layers: ForestLayers, settings: ForestSettings, green: float, rasters: Rasters, grid: RasterGrid
) -> Rasters:
    """Segment one image tile, and give each cell the number and the class of its segment.

    Where there is lidar, each cell's height takes the place of its segment's roughness.
    """
    values = np.stack([rasters[layer.name] for layer in layers.reduced], axis=-1)
    keys = cell_random(*grid.centres(), 0)
    first = merge_regions(
        values, keys, float(settings.scale), float(settings.shape), float(settings.compactness)
    )
    members = first + 1
    counts = np.maximum(np.bincount(members.ravel()), 1)

    def mean(raster: Array) -> Array:
        return (np.bincount(members.ravel(), np.nan_to_num(raster).ravel()) / counts)[members]

    means, canopy = np.stack([mean(band) for band in np.moveaxis(values, -1, 0)]), rasters[layers.canopy.name]
    rough = mean(np.nan_to_num(rasters[layers.roughness.name]) >= settings.roughness) >= _ROUGH_SHARE
    tests = {
        0: first < 0,
        DARK: means[NIR] < settings.dark * PAPER_LEVEL,
        BARE: ~(ndvi(means) >= green),
        LOW: canopy < _CANOPY_SHARE,
        SMOOTH: np.isnan(canopy) & ~rough,
    }
    whole = layers.coarse
    top, left = (part.start for part in whole.slices(grid))
    row, column = np.divmod(first.astype(np.int64), grid.columns)
    return {
        layers.stands.name: np.select(list(tests.values()), list(tests), FOREST).astype(np.uint8),
        layers.segment.name: np.where(first < 0, 0, (row + top) * whole.columns + column + left + 1),
    }
