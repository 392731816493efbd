"""Defines the floodplain product: its stages and its warnings.

A point stage computes height statistics for each cell, and a raster stage applies the regressions for herb
height and density. If a water depth is given, a third stage computes the hydraulic roughness.
"""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import Place, PointPipeline, PointStage, Rasters, RasterStage
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.io.rasters.header import RasterHeader, inspect_raster
from lakeshore.io.rasters.resampling import read_onto
from lakeshore.io.storage import locate_input
from lakeshore.kernels.coarsening import mean_by_area
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover import layers as cover
from lakeshore.products.cover.product import cover_or_terrain
from lakeshore.products.floodplain.measuring import (
    BARE,
    DTM,
    FAILED,
    FLAGS,
    HALO,
    HERBS,
    OUTSIDE,
    SPARSE,
    WATER,
    WOODY,
    kind_of,
    measure_cells,
    statistic_layers,
)
from lakeshore.products.floodplain.models import DENSITY_PRESETS, HEIGHT_PRESETS, Regression, load_herb_model
from lakeshore.products.floodplain.roughness import chezy, manning
from lakeshore.products.floodplain.settings import FloodplainSettings, Measuring
from lakeshore.products.terrain.heights import TerrainSettings

REVISION = 2  # raise it when the same input would give other values
_KEY = "products.floodplain"
_HEIGHT, _DENSITY, _FLAGS, _CHEZY, _MANNING = (
    f"floodplain/{name}" for name in ("height", "density", "flags", "chezy", "manning")
)
_MOSTLY = 0.5  # the share of a cell that the cover's water or buildings must take
_UNCALIBRATED = " (not calibrated for this survey)"
_CITATION = (
    "Straatsma and Middelkoop. Extracting structural characteristics of dormant herbaceous floodplain "
    "vegetation from airborne laser scanner data."
)


def build_floodplain(settings: FloodplainSettings, context: Context) -> PointPipeline:
    """Choose the regressions, and build the stages for statistics, herbs and roughness."""
    terrain = TerrainSettings.of(context)
    cell = float(settings.cell)
    layers = statistic_layers(cell)
    measuring = settings.measuring
    height, density, presets, warnings = _regressions(settings, measuring, context)
    suffixes = [_UNCALIBRATED * (name in presets) for name in ("height", "density")]
    maps = {
        "herb_flags.tif": Layer(_FLAGS, cell, "1", "What the herb maps hold", "uint8", FLAGS),
        "herb_height.tif": Layer(_HEIGHT, cell, "m", f"Herb height{suffixes[0]}"),
        "herb_density.tif": Layer(_DENSITY, cell, "1/m", f"Herb density{suffixes[1]}"),
    }
    statistics = PointStage(
        "floodplain-statistics",
        (DTM, *layers.values()),
        [REVISION, terrain.settings, measuring.model_dump(), cell],
        HALO,
        partial(measure_cells, terrain, measuring, cell),
        streams=terrain.streams,
    )
    regressions = {"height": height.model_dump(mode="json"), "density": density.model_dump(mode="json")}
    recorded = settings.model_dump(mode="json") | {"regressions": regressions}
    inputs = tuple(
        layers[name] for name in dict.fromkeys(["points", "woody", "cover", *height.terms, *density.terms])
    )
    stages = [
        RasterStage(
            "floodplain-herbs",
            tuple(maps.values()),
            [REVISION, recorded],
            (*inputs, cover.CLASSES) if context.may_build(cover.COVER) else inputs,
            partial(_herbs, settings, height, density),
        )
    ]
    raster = _depth_raster(settings, context)
    if raster or settings.depth:
        suffix = _UNCALIBRATED * bool(presets)
        roughness = {
            "chezy.tif": Layer(_CHEZY, cell, "m^0.5/s", f"Chézy coefficient{suffix}"),
            "manning.tif": Layer(_MANNING, cell, "s/m^(1/3)", f"Manning's n{suffix}"),
        }
        fingerprinted = [REVISION, recorded, raster and raster.stamp()]
        compute = partial(_roughness, settings, raster)
        stages.append(
            RasterStage(
                "floodplain-roughness",
                tuple(roughness.values()),
                fingerprinted,
                tuple(maps.values())[1:],
                compute,
            )
        )
        maps |= roughness
    return PointPipeline(
        name="floodplain",
        title="Floodplain herbs",
        citation=_CITATION,
        point_stages=(statistics,),
        raster_stages=tuple(stages),
        maps=maps,
        settings=recorded,
        check=partial(_check, raster, warnings),
        warn_from_counts=partial(_warn_from_counts, settings),
    )


def _regressions(
    settings: FloodplainSettings, measuring: Measuring, context: Context
) -> tuple[Regression, Regression, dict[str, str], list[str]]:
    """Return the regressions for height and density, the names of those that are presets, and warnings."""
    names = {"height": settings.height_preset.lower(), "density": settings.density_preset.lower()}
    for quantity, choices in (("height", HEIGHT_PRESETS), ("density", DENSITY_PRESETS)):
        if names[quantity] not in choices:
            raise LakeshoreError(
                f"{context.origin}: {_KEY}.{quantity}_preset '{names[quantity][:40]}' is not known. "
                f"{suggest(names[quantity], choices)}"
            )
    model = load_herb_model(locate_input(settings.model, context.folder)) if settings.model else None
    presets = {quantity: name for quantity, name in names.items() if not getattr(model, quantity, None)}
    warnings = []
    if presets:
        warnings.append(
            f"The map of herb {' and that of '.join(presets)} is not calibrated for this survey: it uses the "
            f"paper's regression ({', '.join(presets.values())}), which holds for one winter flight. Fit "
            f"field plots with `lakeshore herb-fit`, and set {_KEY}.model."
        )
    if model and model.measuring.threshold != measuring.threshold:
        warnings.append(
            f"{settings.model} was fitted with a threshold of {model.measuring.threshold:g} m, and this run "
            f"has {measuring.threshold:g} m. Set {_KEY}.threshold, or fit it again."
        )
    if model and model.simulated:
        warnings.append(f"{settings.model} was fitted to a simulated survey.")
    height = model.height if model else HEIGHT_PRESETS[names["height"]]
    return height, (model and model.density) or DENSITY_PRESETS[names["density"]], presets, warnings


def _depth_raster(settings: FloodplainSettings, context: Context) -> RasterHeader | None:
    if (entry := settings.depth_raster) is None:
        return None
    if settings.depth:
        raise LakeshoreError(f"{context.origin}: {_KEY} has both 'depth' and 'depth_raster'. Remove one.")
    return inspect_raster(
        locate_input(entry.path, context.folder), entry.crs, context.catalog.crs, f"{_KEY}.depth_raster"
    )


def _herbs(
    settings: FloodplainSettings, height: Regression, density: Regression, rasters: Rasters, _: Place
) -> Rasters:
    """Predict each cell's herb height and density, and flag the cells where the prediction does not hold."""
    statistics = {name.partition("/")[2]: rasters[name] for name in rasters if name != cover.CLASSES.name}
    flags, values = kind_of(statistics, settings), [model.predict(statistics) for model in (height, density)]
    beyond = [
        (found < model.valid[0]) | (found > model.valid[1])
        for found, model in zip(values, (height, density), strict=True)
    ]
    flags[(flags == HERBS) & np.isnan(values).any(axis=0)] = FAILED
    flags[(flags == HERBS) & np.any(beyond, axis=0)] = OUTSIDE
    if cover.CLASSES.name in rasters:
        built, water = (
            mean_by_area((rasters[cover.CLASSES.name] == code).astype(np.float32), len(flags))
            for code in (cover.BUILDING, cover.WATER)
        )
        flags[(water > _MOSTLY) & (flags != WOODY)], flags[built > _MOSTLY] = WATER, WOODY
    cases = [(flags == BARE) | (flags == WATER), (flags == HERBS) | (flags == OUTSIDE)]
    mapped = (np.select(cases, [0, np.maximum(found, 0)], np.nan) for found in values)
    return {_FLAGS: flags, _HEIGHT: next(mapped), _DENSITY: next(mapped)}


def _roughness(
    settings: FloodplainSettings, raster: RasterHeader | None, rasters: Rasters, place: Place
) -> Rasters:
    height, density = rasters[_HEIGHT].astype(float), rasters[_DENSITY].astype(float)
    depth = np.full((1, *height.shape), settings.depth or np.nan)
    if raster:
        grid = RasterGrid(place.bounds.west, place.bounds.north, settings.cell, *height.shape)
        read_onto(raster, [1], partial(_wet_depth, raster), grid, place.crs, depth)
    coefficient = chezy(depth[0], height, density, settings.bed_chezy, settings.drag)
    return {_CHEZY: coefficient, _MANNING: manning(depth[0], coefficient)}


def _wet_depth(raster: RasterHeader, values: Array, valid: Array) -> Array:
    """Scale a depth raster to metres. Dry pixels become NaN, so they do not count towards a cell's depth."""
    metres = values * raster.scales[0] + raster.offsets[0]
    return np.where(valid & (metres > 0), metres, np.nan).astype(np.float32)


def _check(raster: RasterHeader | None, warnings: list[str], survey: Place) -> list[str]:
    if raster and not raster.bounds(survey.crs).meets(survey.bounds):
        raise LakeshoreError(
            f"{raster.path} lies outside the survey. Check it, or set {_KEY}.depth_raster.crs."
        )
    return warnings


def _warn_from_counts(settings: FloodplainSettings, cells: dict[str, dict[int, int]]) -> list[str]:
    flags = cells["herb_flags.tif"]
    if 2 * flags[SPARSE] <= sum(flags.values()):
        return []
    return [
        f"Most cells have under {settings.min_points} points, too few for the herb maps. The paper had 12 "
        f"points/m2 or more: use a denser survey, or a larger {_KEY}.cell."
    ]


PRODUCT = ProductSpec(
    "floodplain", FloodplainSettings, build_floodplain, needs=cover_or_terrain, pictured=[_HEIGHT]
)
