"""Computes statistics of the points' heights in each cell or plot (sections 2.3 and 2.4 of the paper).

Heights are taken above a trend surface through the ground points. Three labellings (threshold, inflection and
gaussian) each divide the points into ground and vegetation, and each gives a set of statistics. `kind_of`
then tells herbs from bare, woody and thinly sampled places.
"""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
from lakeshore.grid.classes import Meaning, meant_as
from lakeshore.grid.points import STEPS, Columns
from lakeshore.io.cube.layers import Layer, MapClass
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import sample
from lakeshore.kernels.groups import count_in, sorted_groups
from lakeshore.kernels.herbs import COLUMNS, CURVES, LABELLINGS, herb_statistics
from lakeshore.kernels.trend import trend_surface
from lakeshore.products.cells import Cells
from lakeshore.products.floodplain.settings import FloodplainSettings, Measuring
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS
from lakeshore.products.terrain.heights import TerrainSettings, above
from lakeshore.products.terrain.ndsm import window_ndsm

HALO = 10  # metres
RADIUS, RESIDUAL = 1.5, 0.15  # metres: of the window, and above its surface for a point to be dropped
_ROUNDS = HALO - 2  # each looks a metre further, as do the last fit and the reading of the surface
_DEEPEST = 1.0  # metres under the terrain, below which an echo is false
_HIGHEST_INFLECTION = 0.3  # metres; a higher one is a failed fit

DTM = Layer("floodplain/dtm", CELL, "m", "Trend surface through the middle of the ground points")
HERBS, BARE, WOODY, SPARSE, FAILED, OUTSIDE, WATER = range(1, 8)
FLAGS = (
    MapClass(HERBS, "Herbs", "#7cb342"),
    MapClass(BARE, "Bare or mown", "#e8dcb5"),
    MapClass(WOODY, "Woody or built", "#5d4037"),
    MapClass(SPARSE, "Too few points", "#90a4ae"),
    MapClass(FAILED, "Failed fit", "#d81b60"),
    MapClass(OUTSIDE, "Outside the valid range", "#fb8c00"),
    MapClass(WATER, "Water", "#5b9bd5"),
)
_UNITS = {"var": "m2", "pi": "1/m"} | dict.fromkeys(
    ("skew", "kurt", "cv", "count", "cover", "points", "woody"), "1"
)
_ABOUT = {
    "points": "Number of points",
    "woody": "Share of the points that are of trees or buildings",
    "inflection_height": "Inflection point of the Harris function",
    "ground_mode": "Weighted mode of the heights",
    "ground_sd": "Standard deviation of the ground's noise",
    "cover": "Share of the points above the threshold that noise does not explain",
} | {f"{way}_{name}": f"Vegetation points by {way}: {name}" for way in LABELLINGS for name in COLUMNS}


def statistic_layers(cell: float) -> dict[str, Layer]:
    """The layer for each statistic, by the name that `describe_groups` gives it."""
    return {
        name: Layer(f"floodplain/{name}", cell, _UNITS.get(name.rpartition("_")[2], "m"), about)
        for name, about in _ABOUT.items()
    }


def measure_cells(terrain: TerrainSettings, settings: Measuring, cell: float, window: PointWindow) -> Rasters:
    """Compute the trend surface and the statistics of each cell, for one window."""
    x, y, z = (window.points[axis] for axis in "xyz")
    above_terrain = terrain.heights(window)
    woody = are_woody(above_terrain, window.points["meaning"], settings)
    surface = trend_surface(
        x, y, z, ~woody & (above_terrain > -_DEEPEST), STEPS, window.side, RADIUS, RESIDUAL, _ROUNDS
    )
    surface[~window_ndsm(terrain, window)[1][::-1]] = np.nan
    heights, grid = above(z, sample(surface, x, y, CELL_STEPS, 0)), Cells.of(window, cell)
    found = describe_groups(grid.holding_within_survey(x, y), len(grid), heights, woody, settings)
    rasters = {layer.name: grid.raster(found[name]) for name, layer in statistic_layers(cell).items()}
    return rasters | {DTM.name: surface[::-1]}


def are_woody(above_terrain: Array, meanings: Array, settings: Measuring) -> Array:
    """Mark the points of trees and buildings, by their class or their height above the terrain product.

    The trend surface would not do here, since it takes a roof for bare ground.
    """
    return ~(above_terrain <= settings.tallest_herb) | meant_as(meanings, Meaning.BUILDING, Meaning.BRIDGE)


def are_measured(heights: Array, woody: Array, settings: Measuring) -> Array:
    """Mark the points that enter the statistics: not woody, and not far below or above the herbs."""
    return ~woody & (heights > -_DEEPEST) & (heights < settings.tallest_herb + _DEEPEST)


def describe_groups(groups: Array, count: int, heights: Array, woody: Array, settings: Measuring) -> Columns:
    """Compute the statistics of `count` cells or plots. `groups` has the cell or plot of each point.

    A point with a negative group is left out. A group without a point has NaN throughout.
    """
    totals, tall = count_in(groups, woody, count)
    ordered = sorted_groups(
        np.where(are_measured(heights, woody, settings), groups, np.int32(-1)), heights, count
    )
    found, curves = herb_statistics(*ordered, totals, settings.threshold, _HIGHEST_INFLECTION, settings.seed)
    points = np.where(totals, totals, np.nan)
    columns = {"points": points, "woody": tall / points}
    named = {
        f"{way}_{name}": found[i, j] for i, way in enumerate(LABELLINGS) for j, name in enumerate(COLUMNS)
    }
    return columns | dict(zip(CURVES, curves, strict=True)) | named


def kind_of(statistics: Rasters, settings: FloodplainSettings) -> Array:
    """Classify each cell or plot as HERBS, BARE, WOODY or SPARSE, or as 0 if it has no point."""
    points, cover = statistics["points"], statistics["cover"]
    tests = {
        0: np.isnan(points),
        WOODY: statistics["woody"] > settings.max_woody,
        SPARSE: (points < settings.min_points) | np.isnan(cover),
        BARE: (cover < settings.min_cover) | (cover * points < 3),
    }
    return np.select(list(tests.values()), list(tests), HERBS).astype(np.uint8)
