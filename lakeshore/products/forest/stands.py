"""Finds the forest stands: the first, object-based half of the forest mask.

The photographs are reduced to a coarse grid and segmented by region merging. Each segment is then classified
as forest, or as too dark, not green, too smooth or too low. By default `tree_signs` classifies each cell
instead, since a segment may hold both a tree and the lawn around it.
"""

from collections.abc import Sequence

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.hashing import cell_random
from lakeshore.kernels.merging import merge_regions
from lakeshore.kernels.morphology import shrunk
from lakeshore.products.forest.canopy import Canopy
from lakeshore.products.forest.layers import BARE, DARK, FOREST, LOW, SMOOTH, ForestLayers
from lakeshore.products.forest.photographs import NIR, PAPER_LEVEL, Photograph, levelled_mosaic, ndvi
from lakeshore.products.forest.settings import ForestSettings
from lakeshore.products.forest.texture import roughness, shading
from lakeshore.products.forest.tree_signs import CANOPY_SHARE, classify_cells

REDUCING_HALO = 3  # cells, for the roughness
_STEP = 1 / 16  # to which values are rounded, so that their sums are exact
_ROUGH_SHARE = 0.5


def reduced_grid(fine: RasterGrid, metres: float) -> RasterGrid:
    """Make the coarse grid for the segmentation, with cells of about `metres`.

    A cell is one pixel wide, or an even number of them, so that its halves hold whole pixels too.
    """
    return fine.coarsened(2 * round(metres / 2 / fine.cell) if metres > 1.5 * fine.cell else 1)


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
    canopy: Canopy | None,
    photographs: Sequence[Photograph],
    lidar: Rasters,
    grid: RasterGrid,
) -> Rasters:
    """Compute the coarse bands, texture and canopy share of one image tile.

    Each photograph is scaled so that its lit crowns have PAPER_LEVEL in the infrared.
    """
    finer = halves(grid, layers.mask.cell)
    bands, numbers = levelled_mosaic(photographs, finer, crs)
    times = finer.rows // grid.rows
    rasters = {
        layer.name: np.rint(_mean(band, times) / _STEP) * _STEP
        for layer, band in zip(layers.reduced, bands, strict=True)
    }
    rasters[layers.roughness.name] = _mean(roughness(bands[NIR]), times)
    shaded = shading(bands / np.float32(PAPER_LEVEL))
    for photograph in photographs:
        shaded[numbers == photograph.number] /= photograph.contrast
    rasters[layers.shading.name] = _mean(shaded, times)
    rasters[layers.canopy.name] = canopy.share(lidar, grid) if canopy else np.full(grid.shape, np.nan)
    return rasters


def _mean(values: Array, times: int) -> Array:
    with np.errstate(invalid="ignore"):
        return shrunk(np.add, np.nan_to_num(values), times) / shrunk(np.add, 1.0 * ~np.isnan(values), times)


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

    canopy, shaded = rasters[layers.canopy.name], rasters[layers.shading.name]
    bands = np.moveaxis(values, -1, 0)
    if settings.as_published:
        means = np.stack([mean(band) for band in bands])
        rough = mean(np.nan_to_num(rasters[layers.roughness.name]) >= settings.roughness) >= _ROUGH_SHARE
        tests = {
            DARK: means[NIR] < settings.dark * PAPER_LEVEL,
            BARE: ~(ndvi(means) >= green),
            LOW: canopy < CANOPY_SHARE,
            SMOOTH: np.isnan(canopy) & ~rough,
        }
        classes = np.select(list(tests.values()), list(tests), FOREST)
    else:
        classes = classify_cells(bands, shaded, canopy, mean, settings, green, grid.cell)
    whole = layers.coarse
    top, left = (part.start for part in whole.slices(grid))
    row, column = np.divmod(first.astype(np.int64), grid.columns)
    return {
        layers.stands.name: np.where(first < 0, 0, classes).astype(np.uint8),
        layers.segment.name: np.where(first < 0, 0, (row + top) * whole.columns + column + left + 1),
    }
