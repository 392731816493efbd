"""From points to the statistics of cells or plots (sections 2.3 and 2.4), and what kind of place each is."""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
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
from lakeshore.products.terrain.product import tops

HALO = 10  # metres
RADIUS, RESIDUAL = 1.5, 0.15  # metres: of the window, and above its surface for a point to be dropped
_ROUNDS = HALO - 2  # each looks a metre further, as do the last fit and the reading of the surface
_DEEPEST = 1.0  # metres under the terrain, below which an echo is false
_HIGHEST_INFLECTION = 0.3
_BUILDING = 6

DTM = Layer("floodplain/dtm", CELL, "m", "Trend surface through the middle of the ground points")
HERBS, BARE, WOODY, SPARSE, FAILED, OUTSIDE = range(1, 7)
FLAGS = (
    MapClass(HERBS, "Herbs", "#7cb342"),
    MapClass(BARE, "Bare or mown", "#e8dcb5"),
    MapClass(WOODY, "Woody or built", "#5d4037"),
    MapClass(SPARSE, "Too few points", "#90a4ae"),
    MapClass(FAILED, "Failed fit", "#d81b60"),
    MapClass(OUTSIDE, "Outside the valid range", "#fb8c00"),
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
    """By the names of `describe_groups`."""
    return {
        name: Layer(f"floodplain/{name}", cell, _UNITS.get(name.rpartition("_")[2], "m"), about)
        for name, about in _ABOUT.items()
    }


def measure_cells(terrain: TerrainSettings, options: Measuring, cell: float, window: PointWindow) -> Rasters:
    x, y, z = (window.points[axis] for axis in "xyz")
    rough = terrain.heights(window)
    woody = are_woody(rough, window.points["classification"], options)
    surface = trend_surface(
        x, y, z, ~woody & (rough > -_DEEPEST), STEPS, window.side, RADIUS, RESIDUAL, _ROUNDS
    )
    surface[~tops(terrain, window)[1][::-1]] = np.nan
    heights, grid = above(z, sample(surface, x, y, CELL_STEPS, 0)), Cells.of(window, cell)
    found = describe_groups(grid.holding(x, y), len(grid), heights, woody, options)
    rasters = {layer.name: grid.raster(found[name]) for name, layer in statistic_layers(cell).items()}
    return rasters | {DTM.name: surface[::-1]}


def are_woody(rough: Array, classes: Array, options: Measuring) -> Array:
    """By their height above the terrain product. A trend surface would take a roof for bare ground."""
    return ~(rough <= options.tallest_herb) | (classes == _BUILDING)


def are_measured(heights: Array, woody: Array, options: Measuring) -> Array:
    return ~woody & (heights > -_DEEPEST) & (heights < options.tallest_herb + _DEEPEST)


def describe_groups(groups: Array, count: int, heights: Array, woody: Array, options: Measuring) -> Columns:
    """A group without a point has NaN throughout. A negative group is left out."""
    totals, tall = count_in(groups, woody, count)
    ordered = sorted_groups(
        np.where(are_measured(heights, woody, options), groups, np.int32(-1)), heights, count
    )
    found, curves = herb_statistics(*ordered, totals, options.threshold, _HIGHEST_INFLECTION, options.seed)
    points = np.where(totals, totals, np.nan)
    columns = {"points": points, "woody": tall / points}
    named = {
        f"{way}_{name}": found[i, j] for i, way in enumerate(LABELLINGS) for j, name in enumerate(COLUMNS)
    }
    return columns | dict(zip(CURVES, curves, strict=True)) | named


def kind_of(statistics: Rasters, options: FloodplainSettings) -> Array:
    """HERBS, BARE, WOODY or SPARSE, or 0 without a point."""
    points, cover = statistics["points"], statistics["cover"]
    tests = {
        0: np.isnan(points),
        WOODY: statistics["woody"] > options.max_woody,
        SPARSE: (points < options.min_points) | np.isnan(cover),
        BARE: (cover < options.min_cover) | (cover * points < 3),
    }
    return np.select(list(tests.values()), list(tests), HERBS).astype(np.uint8)
