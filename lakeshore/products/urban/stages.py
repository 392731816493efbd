"""The steps of the urban product (figure 2 of the paper), each as a function of one window or tile.

`measure_cells` turns points into layers, and links cells into segments. `mark_foliage` applies the rule that
needs no training. `measure_segments` and `describe_segments` give each segment its features and class.
`make_mask` makes the vegetation map, and the last functions describe its patches as polygons.
"""

import math
from collections.abc import Mapping

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN, Place, PointWindow, Rasters
from lakeshore.grid.points import Columns
from lakeshore.grid.tiles import BLOCK, Bounds, round_up
from lakeshore.io.cube.layers import Layer, MapClass
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around, enlarged, sum_around, without_margin
from lakeshore.kernels.regions import ALL, label_components, totals, without_small
from lakeshore.kernels.tops import count_in_cells, look_up
from lakeshore.products.cover import layers as cover
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS
from lakeshore.products.terrain.heights import TerrainSettings
from lakeshore.products.terrain.layers import NDSM
from lakeshore.products.terrain.ndsm import flown_cells, occupied_blocks, window_ndsm
from lakeshore.products.urban import segmentation
from lakeshore.products.urban.echoes import ABOVE, KINDS, LAST, echo_ratio, kinds_of
from lakeshore.products.urban.features import echo_features, sum_echoes
from lakeshore.products.urban.foliage import find_foliage, measure_tops
from lakeshore.products.urban.models import UrbanModel
from lakeshore.products.urban.settings import UrbanSettings

HALO = 10  # metres
CELL_STAGE = "urban-cells"
_LEGEND = (MapClass(0, "Other", "#e4e0d8"), MapClass(1, "Vegetation", "#2e7d32"))
ECHO_RATIO = Layer(
    "urban/echo_ratio", CELL, "percent", "First and intermediate against last and single echoes"
)
CURVATURE = Layer("urban/curvature", CELL, "1/m", "Minimum curvature of the nDSM")
EDGES = Layer("urban/edges", CELL, "1", "Skeleton of the concave zones (1)", "uint8")
LINKS = Layer(
    "urban/links", CELL, "1", "In a segment (1), joined eastwards (+2) and southwards (+4)", "uint8"
)
ROUGHNESS = Layer("urban/roughness", CELL, "m", "Distance of the top echoes from a plane")
SPLIT = Layer("urban/split_share", CELL, "1", "Share of the raised echoes after which their pulse went on")
FOLIAGE = Layer("urban/foliage", CELL, "1", "Foliage (1) by the rule that needs no training", "uint8")
SEGMENT = Layer("urban/segment", CELL, "1", "Id of the segment", "int64")
CLASSES = Layer("urban/segment_class", CELL, "1", "In a segment that is vegetation (1)", "uint8")
VEGETATION = Layer("urban/vegetation", CELL, "1", "Urban vegetation", "uint8", _LEGEND, nodata_code=255)
CELL_LAYERS = (ECHO_RATIO, CURVATURE, EDGES, LINKS, ROUGHNESS, SPLIT)
_MILLIMETRES = 1000
_COVER_EDGE = 1  # cells of the cover


def measure_cells(
    terrain: TerrainSettings, settings: UrbanSettings, fields: Mapping[str, str], window: PointWindow
) -> Rasters:
    """Compute the CELL_LAYERS of a window, and a table of sums over the echoes of its segments.

    `fields` names the points' column for each attribute.
    """
    points, heights = window.points, terrain.heights(window)
    ndsm, occupied = window_ndsm(terrain, window)
    kinds = kinds_of(points, heights, settings.min_height)
    counts = count_in_cells(points["x"], points["y"], kinds, CELL_STEPS, len(ndsm), KINDS).transpose(2, 0, 1)
    raised_multiple, raised_last = counts[ABOVE] + counts[ABOVE + 1], counts[ABOVE + LAST]
    multiple, last = counts[0] + counts[1] + raised_multiple, counts[LAST] + raised_last

    surface = segmentation.closed_ndsm(ndsm)
    curvature = segmentation.minimum_curvature(surface)
    edges = segmentation.skeleton(curvature < settings.curvature) & occupied
    ratio_around = echo_ratio(*(sum_around(count, settings.echo_window // 2) for count in (multiple, last)))
    candidates = occupied & (surface > settings.min_height) & (ratio_around > settings.min_echo_ratio)
    links = segmentation.link_cells(candidates, edges, surface)

    split = raised_multiple / np.maximum(raised_multiple + raised_last, 1)
    roughness, split = measure_tops(points, heights, ndsm, split, settings.min_height)
    nodata = np.where(occupied, np.float32(0), np.float32(np.nan))
    layers = (echo_ratio(multiple, last) + nodata, curvature + nodata, edges, links, roughness, split)
    attributes = {"height": heights} | signals_of(points, fields)
    table = _sum_components(links, window, kinds, attributes)
    return {layer.name: values for layer, values in zip(CELL_LAYERS, layers, strict=True)} | {
        CELL_STAGE: table
    }


def signals_of(points: Columns, fields: Mapping[str, str]) -> Columns:
    """Each echo's attributes, such as its width and amplitude, or NaN where the survey has none.

    A width of 0 is how files say that they have none.
    """
    signals = {
        name: points.get(field, np.full(len(points["x"]), np.nan, np.float32))
        for name, field in fields.items()
    }
    return {
        name: np.where(signal > 0, signal, np.nan) if name == "echo_width" else signal
        for name, signal in signals.items()
    }


def _sum_components(links: Array, window: PointWindow, kinds: Array, attributes: Columns) -> Array:
    """Sum the echoes of each connected component in the core. The engine adds them up by segment."""
    core = window.core or Bounds(0, 0, window.side, window.side)
    west, south, east, north = map(LINKS.cells, core)
    core_links = np.zeros_like(links)
    core_links[::-1][south:north, west:east] = links[::-1][south:north, west:east]
    labels, firsts = label_components(core_links)
    components = look_up(labels, window.points["x"], window.points["y"], CELL_STEPS)
    row, column = np.divmod(firsts, len(links))
    columns = {"x": column * CELL_STEPS, "y": (len(links) - 1 - row) * CELL_STEPS}
    columns |= sum_echoes(components, len(firsts), kinds, attributes)
    return np.rec.fromarrays(list(columns.values()), [(name, np.int64) for name in columns])


def mark_foliage(threshold: float, rasters: Rasters, _: Place) -> Rasters:
    """Compute the layer FOLIAGE for one tile. Nothing within a building or water of the cover is foliage."""
    foliage = find_foliage(rasters[NDSM.name], rasters[ROUGHNESS.name], rasters[SPLIT.name], threshold)
    if cover.CLASSES.name in rasters:  # its cells are coarser, so at an edge the finer rule decides
        excluded = np.isin(rasters[cover.CLASSES.name], (cover.BUILDING, cover.WATER))
        foliage &= enlarged(any_around(~excluded, _COVER_EDGE), FOLIAGE.cells(cover.MAP_CELL))
    foliage &= occupied_blocks(np.isfinite(rasters[NDSM.name]))  # the tile beyond them may not exist
    return {FOLIAGE.name: without_margin(foliage, FOLIAGE.cells(HALO)).astype(np.uint8)}


def segment_links(rasters: Rasters) -> Array:
    return rasters[LINKS.name]


def measure_segments(rasters: Rasters, labels: Array, count: int) -> Columns:
    """Sum the area, height, roughness and foliage of the cells of each connected component in a tile."""
    rough = _whole_millimetres(rasters[ROUGHNESS.name])
    cells = {"rough": rough, "rough_cells": rough > 0, "foliage": rasters[FOLIAGE.name]}
    return measure_patches(rasters, labels, count) | {
        name: totals(name, values, labels, count) for name, values in cells.items()
    }


def describe_segments(attributes: list[str], model: UrbanModel | None, sums: Columns) -> Columns:
    """Turn the sums of whole segments into their features, and decide which are vegetation."""
    shape = describe_patches(sums)
    of_cells = {
        "area": shape["area"],
        "top_height": shape["top_height"],
        "roughness": _mean(sums["rough"], sums["rough_cells"]) / _MILLIMETRES,
        "foliage": sums["foliage"] / sums["cells"],
    }
    features = echo_features(sums, attributes) | of_cells
    vegetation = model.decide(features) if model else by_foliage(features)
    return {"id": sums["id"], "vegetation": vegetation.astype(np.int32)} | features


def by_foliage(features: Columns) -> Array:
    """Whether each segment is vegetation by the rule that needs no training: most of it is foliage."""
    return features["foliage"] > 0.5


def mask_halo(min_area: float) -> int:
    """The halo in metres that `make_mask` needs.

    An island may be one cell wide, and so may the hole that its removal widens.
    """
    return round_up(2 * min_area / CELL, BLOCK)


def make_mask(source: Layer, min_area: float, rasters: Rasters, _: Place) -> Rasters:
    """Make the vegetation map from `source`, without islands and holes under `min_area` m² (section 4.6)."""
    least = math.ceil(min_area / CELL**2)
    kept = without_small(rasters[source.name] > 0, least)
    mask = without_margin(~without_small(~kept, least), VEGETATION.cells(mask_halo(min_area)))
    flown = flown_cells(rasters[FLOWN.name], rasters[NDSM.name])
    return {VEGETATION.name: np.where(mask | flown, mask, np.uint8(VEGETATION.nodata_code))}


def patch_links(rasters: Rasters) -> Array:
    """Link each vegetation cell to its neighbours, so that connected vegetation becomes one polygon."""
    return (rasters[VEGETATION.name] == 1) * np.uint8(ALL)


def measure_patches(rasters: Rasters, labels: Array, count: int) -> Columns:
    """Sum the cells and heights of each connected component in a tile."""
    ndsm = rasters[NDSM.name]
    height = _whole_millimetres(ndsm)
    cells = {"cells": labels > 0, "seen": np.isfinite(ndsm), "height": height, "max_height": height}
    return {name: totals(name, values, labels, count) for name, values in cells.items()}


def describe_patches(sums: Columns) -> Columns:
    """Turn the sums of whole patches into their area in m², and their mean and top height in metres."""
    return {
        "id": sums["id"],
        "area": sums["cells"] * CELL**2,
        "mean_height": _mean(sums["height"], sums["seen"]) / _MILLIMETRES,
        "top_height": np.where(sums["seen"], sums["max_height"] / _MILLIMETRES, np.nan),
    }


def _whole_millimetres(metres: Array) -> Array:
    return np.rint(np.fmax(metres, 0) * _MILLIMETRES)


def _mean(total: Array, count: Array) -> Array:
    return total / np.where(count, count, np.nan)
