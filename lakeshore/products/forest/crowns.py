"""Finds the crowns within the forest segments: the second, pixel-based half of the forest mask.

ISODATA clusters the forest pixels of each photograph. Each class is then named crown or other, and the pixels
of the crown classes are kept. By default so are crowns that are not green, and the dead trees found.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.engine.stages.definitions import Rasters
from lakeshore.engine.stages.image_definitions import Read
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.isodata import isodata, nearest
from lakeshore.kernels.morphology import any_around
from lakeshore.products.forest.layers import (
    BARE,
    CENTRE,
    DEAD,
    DOUBTFUL,
    FOREST,
    LEAFLESS,
    LOW,
    NODATA,
    SMOOTH,
    ForestLayers,
)
from lakeshore.products.forest.photographs import NIR, PAPER_LEVEL, Photograph, ndvi
from lakeshore.products.forest.settings import KEY, ForestSettings, JsonRecord
from lakeshore.products.forest.trees import pixels_in

_SPREAD, _DISTANCE = 6.0, 12.0  # ISODATA splits above the one and merges under the other, at PAPER_LEVEL
_WINDOW, _WINDOWS, _SAMPLES = 256, 64, 100_000
_PART_SHADE = 0.8  # of `lit`, down to which the default mask keeps the far side of a crown
_GREEN, _NOT_GREEN = "lit and green", "not green"
_ALWAYS, _IF_ALIVE, _IF_LEAFLESS = np.uint8(1), np.uint8(2), np.uint8(4)  # when a pixel of a class is a crown
_EXAMPLE_SHARE = 0.1  # of the pixels under a kind of example, for a class to take its name


@dataclass(frozen=True)
class Stands:
    """The forest segments as the user has corrected them. `exclude` wins over `include`."""

    layers: ForestLayers
    include: Outlines
    exclude: Outlines

    def near(self, grid: RasterGrid) -> "Stands":
        """Keep only the corrections that reach `grid`."""
        return Stands(self.layers, self.include.near(grid.bounds), self.exclude.near(grid.bounds))

    def stamp(self) -> list[str]:
        return [self.include.stamp(), self.exclude.stamp()]

    def on(self, grid: RasterGrid, classes: Array) -> Array:
        """Mark the pixels of `grid` that are forest. `classes` are those of the coarse cells under it."""
        forest = _as_pixels(np.isin(classes, (FOREST, LEAFLESS)), self.layers.coarse, grid)
        return (forest | self.include.cover(grid)) & ~self.exclude.cover(grid)


def _as_pixels(values: Array, coarser: RasterGrid, grid: RasterGrid) -> Array:
    """Bring the values of the `coarser` cells under `grid` onto it."""
    rows, columns = (coarser.under(grid.bounds) or grid).cells_under(grid)
    return values.take(columns, axis=1)[rows]


def find_classes(
    stands: Stands,
    crs: str,
    most: int,
    least: int,
    photograph: Photograph,
    examples: Mapping[str, Array],
    read: Read,
) -> list[JsonRecord]:
    """Cluster a sample of a photograph's forest pixels by ISODATA into at most `most` classes.

    They are returned from the darkest in the infrared on. Each has its mean, its share of the sample, and its
    share of the pixels under each kind of example.
    """
    layer, grid = stands.layers.stands, stands.layers.fine
    parts, held = [np.empty((len(BANDS), 0), np.float32)], 0
    windows, random = list(grid.windows(_WINDOW, photograph.box)), np.random.default_rng(0)
    for number in random.permutation(len(windows)):
        window = windows[number]
        if (forest := stands.near(window).on(window, read(layer, window))).any():
            bands = photograph.read(window, crs)
            parts.append(bands[:, forest & ~np.isnan(bands[0])])
            if (held := held + parts[-1].shape[1]) > _WINDOWS * _WINDOW**2:
                break
    if not held:
        return []
    samples = np.ascontiguousarray(np.concatenate(parts, axis=1)[:, random.permutation(held)[:_SAMPLES]])
    unit = photograph.nir / PAPER_LEVEL
    centres = isodata(samples, most, least, _SPREAD * unit, _DISTANCE * unit)
    centres = centres[np.argsort(centres[:, NIR])]

    def shares(pixels: Array) -> list[float]:
        labels = nearest(np.ascontiguousarray(pixels), centres)
        return (np.bincount(labels, minlength=len(centres)) / max(len(labels), 1)).tolist()

    under = {
        kind: shares(np.hstack([parts[0], *(pixels_in(photograph, grid, crs, shape) for shape in shapes)]))
        for kind, shapes in examples.items()
    }
    return [
        {"mean": centre.tolist(), "share": share, "examples": {kind: row[i] for kind, row in under.items()}}
        for i, (centre, share) in enumerate(zip(centres, shares(samples), strict=True))
    ]


def name_classes(
    photograph: Photograph, found: Sequence[JsonRecord], settings: ForestSettings, green: float
) -> list[JsonRecord]:
    """Name each ISODATA class crown or other: by the catalog, the examples, or its light and NDVI."""
    given = photograph.correction.classes
    if unknown := [code for code in given if not 1 <= code <= len(found)]:
        raise LakeshoreError(
            f"{KEY}.photographs: {photograph.name} has {len(found)} classes, and so no class {unknown[0]}. "
            "Run without 'classes', and take their numbers from the report."
        )
    named, least = [], settings.lit if settings.as_published else _PART_SHADE * settings.lit
    for code, item in enumerate(found, 1):
        mean, examples = np.array(item["mean"]), item["examples"]
        light, greenness = float(photograph.light(mean)), float(np.nan_to_num(ndvi(mean)))
        if code in given:
            name, reason = given[code], "as the catalog says"
        elif max(examples.values(), default=0) >= _EXAMPLE_SHARE:
            name, reason = max(examples, key=examples.get), "as in the examples"
        elif light < least or mean[NIR] < settings.dark * photograph.nir:
            name, reason = "other", "in shade"
        else:
            name, reason = ("crown", _GREEN) if greenness >= green else ("other", _NOT_GREEN)
        about = {"code": code, "name": name, "reason": reason, "light": light, "ndvi": greenness}
        named.append(about | {"share": item["share"], "mean": dict(zip(BANDS, item["mean"], strict=True))})
    return named


def keep_crowns(
    stands: Stands,
    green: float | None,
    classes: Sequence[tuple[Photograph, list[JsonRecord]]],
    bands: Array,
    numbers: Array,
    rasters: Rasters,
    grid: RasterGrid,
) -> Rasters:
    """Compute the mask for one image tile, with each pixel's photograph, ISODATA class and any dead tree.

    With `green`, a pixel of a lower NDVI is a crown only if the map of dead crowns says so, and else soil.
    Growing and shrinking look across the seams of the mosaic, so the edge of a photograph does not show.
    """
    layers = stands.layers
    forest = stands.on(grid, segment_classes := rasters[layers.stands.name])
    codes, crowns = np.zeros(grid.shape, np.uint8), np.zeros(grid.shape, bool)
    if green is None:
        alive, leafless = forest, _as_pixels(segment_classes == LEAFLESS, layers.coarse, grid)
    else:
        alive = leafless = ndvi(bands) >= green
    conditions_met = _ALWAYS | _IF_ALIVE * alive | _IF_LEAFLESS * leafless
    for photograph, named in classes:
        if named and (inside := forest & (numbers == photograph.number)).any():
            centres = np.array([[item["mean"][band] for band in BANDS] for item in named])
            labels = nearest(np.compress(inside.ravel(), bands.reshape(len(bands), -1), axis=1), centres)
            codes[inside] = labels + 1
            conditions = np.array([0, *map(_condition, named)], np.uint8)
            crowns |= inside & (conditions.take(codes, mode="clip") & conditions_met > 0)
    made = {layers.photograph.name: numbers, layers.isodata.name: codes}
    if layers.dead_crowns.name in rasters:
        found = _as_pixels(rasters[layers.dead_crowns.name], layers.dead_grid, grid)
        dead = (found == DEAD) | (found == CENTRE)
        made[layers.dead.name] = np.where(numbers > 0, dead, np.uint8(NODATA))
        if green is not None:
            wooded = _as_pixels(~np.isin(segment_classes, (BARE, SMOOTH, LOW)), layers.coarse, grid)
            crowns |= (dead | (wooded & (found == DOUBTFUL))) & ~stands.exclude.cover(grid)
    mask = crowns.copy()
    for photograph, _ in classes:
        if pixels := photograph.correction.grow:
            moved = (
                any_around(crowns, pixels) & ~stands.exclude.cover(grid)
                if pixels > 0
                else ~any_around(~crowns & (numbers > 0), -pixels)
            )
            np.copyto(mask, moved, where=numbers == photograph.number)
    return made | {layers.mask.name: np.where(numbers > 0, mask, np.uint8(NODATA))}


def _condition(named: JsonRecord) -> int:
    """What makes a pixel of this class a crown. The user's own naming holds for every pixel."""
    by_name = _ALWAYS if named["name"] == "crown" else 0
    return int({_GREEN: _IF_ALIVE, _NOT_GREEN: _IF_LEAFLESS}.get(named["reason"], by_name))
