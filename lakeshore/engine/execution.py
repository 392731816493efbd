"""A scanned survey through every stage, to the cube and the maps."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lakeshore.catalog.grid import (
    GRAIN,
    Bounds,
    Tile,
    default_tile_size,
    grain_of,
    outline,
    round_tile_size,
    union,
)
from lakeshore.catalog.survey import Source, Survey, check_extent, nothing_to_map
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.engine.canvas import Canvas, groups_of
from lakeshore.engine.flown import FLOWN_STAGE
from lakeshore.engine.inputs import Inputs, MappedSource, RunInputs
from lakeshore.engine.job import Job
from lakeshore.engine.ledger import Ledger, Record
from lakeshore.engine.maps import remove_other_maps, write_maps
from lakeshore.engine.outages import FROM_EARLIER_RUN, KeptTiles
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.rasters import run_flown_stage, run_raster_stage
from lakeshore.engine.regions import run_region_stage
from lakeshore.engine.removals import Removal
from lakeshore.engine.retiling import retile
from lakeshore.engine.routing import Router
from lakeshore.engine.scanning import require_visible
from lakeshore.engine.spills import Fields
from lakeshore.engine.sweep import run_point_stages
from lakeshore.errors import UnreadableFileError
from lakeshore.points import crs
from lakeshore.points.cloud import FIELDS, PLAIN_FIELDS
from lakeshore.points.lows import Lows
from lakeshore.points.twins import STAMP
from lakeshore.products.base import Product, RegionStage, Stage
from lakeshore.storage import fingerprint

if TYPE_CHECKING:
    from lakeshore.catalog.area import Area


@dataclass(frozen=True)
class Outcome:
    cube: Cube
    bounds: Bounds  # of the maps
    sources: list[tuple[Source, Record]]
    unreadable: dict[Path, str]
    failed_tiles: list[str]
    warnings: list[str]
    cells: dict[str, dict[int, int]]  # of each map, as `write_mosaic` counts them
    polygons: dict[str, int]  # of each GeoPackage
    points_read: int
    points_decoded: int
    tiles: dict[Tile, bool]  # False where one has failed
    tiles_computed: int
    seconds: dict[str, float]


def choose_tile_size(asked: float | None, survey: Survey, products: Sequence[Product], output: Output) -> int:
    """Unless the user says otherwise an existing cube keeps its tiles, and with them its finished work."""
    stages, existing = stages_of(products), Cube.find(output.cube)
    layers = [layer for stage in stages for layer in stage.layers]
    if existing and existing.tile_size and crs.same(existing.crs, survey.crs):
        asked = asked or existing.tile_size
        layers += [layer for layer in _other_layers(existing, stages) if not layer.frame]
    grain = grain_of(layer.cell for layer in layers)
    return round_tile_size(
        asked or default_tile_size(survey.density, wide_halo=bool(lows_of(products))), grain
    )


def _other_layers(cube: Cube, stages: Sequence[Stage]) -> list[Layer]:
    """Those of the products that this run does not make."""
    groups = groups_of(stages)
    return [layer for layer in cube.layers().values() if layer.group not in groups]


def halo_of(products: Sequence[Product]) -> int:
    return max((stage.halo for product in products for stage in product.point_stages), default=0)


def lows_of(products: Sequence[Product]) -> Lows | None:
    return next((stage.lows for product in products for stage in product.point_stages if stage.lows), None)


def raster_reach(products: Sequence[Product]) -> int:
    """Metres from which the later stages may, one through another, draw on the point stages' layers."""
    return sum(getattr(stage, "halo", 0) for product in products for stage in product.raster_stages)


def reach_of(products: Sequence[Product]) -> int:
    """Metres from which a point may count for a cell."""
    lows, cells = lows_of(products), (layer.cell for stage in stages_of(products) for layer in stage.layers)
    return halo_of(products) + (lows.halo if lows else 0) + raster_reach(products) + grain_of(cells)


def tiles_for(area: "Area | None", products: Sequence[Product], size: int) -> Callable[[Tile], bool]:
    """Tells whether a tile is needed."""
    margin = raster_reach(products)
    return cache(lambda tile: area.meets(outline(tile, size), margin)) if area else lambda _: True


def fields_of(products: Sequence[Product]) -> Fields:
    stages = [stage for product in products for stage in product.point_stages]
    always = FIELDS if any(stage.needs_flight for stage in stages) else PLAIN_FIELDS | {STAMP: np.uint16}
    return always | {name: dtype for stage in stages for name, dtype in stage.fields.items()}


def stages_of(products: Sequence[Product]) -> list[Stage]:
    return [
        *([FLOWN_STAGE] if "time" in fields_of(products) else []),
        *(s for product in products for s in (*product.point_stages, *product.raster_stages)),
    ]


def execute(
    pool: Pool,
    survey: Survey,
    products: Sequence[Product],
    output: Output,
    earlier: Inputs,
    scratch: Path,
    tile_size: int,
    reader: str,
    progress: Progress,
    area: "Area | None" = None,
    scratch_limit: float | None = None,
) -> Outcome:
    """The caller holds the output's lock."""
    started = time.perf_counter()
    pool.gather("check", [partial(require_visible, scratch)])
    stages, halo, lows = stages_of(products), halo_of(products), lows_of(products)
    point_stages = [stage for product in products for stage in product.point_stages]
    dropouts = any(stage.dropouts for stage in point_stages)
    removal = None
    if (found := Cube.find(output.cube)) and crs.same(found.crs, survey.crs):
        named = {source.path for source in survey.sources} | survey.unreadable.keys()
        removal = Removal.find(pool, found, products, earlier, named)
        if found.tile_size not in (0, tile_size) and _other_layers(found, stages):
            _require_readable(survey, products, earlier)
            retile(pool, progress, output, found, tile_size)
    canvas = Canvas(
        output, survey.crs, tile_size, stages, area.bounds.grown(raster_reach(products)) if area else None
    )
    ledger = Ledger(
        output.state / "sources", tile_size, [halo, lows and lows.to_json(), dropouts, FLOWN_STAGE in stages]
    )
    sources, wanted = {source.key: source for source in survey.sources}, tiles_for(area, products, tile_size)
    router = Router(ledger, scratch, reader, tile_size, halo, fields_of(products), lows, dropouts)
    kept = KeptTiles(canvas, ledger, products, earlier, wanted)
    job = Job(pool, progress, canvas, router, kept, sources, ledger.load(sources), {})
    job.decoded, job.stashed = survey.sampled, set(survey.stashed)
    job.wanted, job.scratch_limit = wanted, scratch_limit
    progress.follow(job.describe)
    planned = {source.path: source for source in survey.sources}
    for path, cause in survey.unreadable.items():
        job.lose_file(path, planned.get(path), cause)

    run_point_stages(job, point_stages)
    bounds, homes = _fit_cube(job, area), job.homes()
    for stage in point_stages:
        canvas.keep_only(stage, {tile for tile in homes if canvas.is_finished(stage.name, tile)})
    points_done = time.perf_counter()

    _run_later_stages(job, products, output)
    mapped = _mapped_sources(job, survey)
    settings = {product.name: product.settings for product in products}
    inputs = earlier.with_run(RunInputs(settings, tile_size, survey.entries, mapped))
    _drop_unused_layers(canvas, products, inputs)
    inputs.write(output)
    ledger.keep_only({source.record or ledger.name(source.source.key) for source in inputs.mapped()})
    canvas.finish()
    job.tiles = len(homes | job.failed_tiles.keys())
    rasters_done = time.perf_counter()

    cells = _write_product_maps(job, products, output)
    return Outcome(
        cube=canvas.cube,
        bounds=bounds,
        sources=[
            *((source, job.records[key]) for key, source in job.sources.items() if key in job.records),
            *((source.mapped.source, source.record) for source in kept.sources.values()),
        ],
        unreadable=dict(sorted(job.unreadable.items(), key=lambda item: str(item[0]))),
        failed_tiles=[job.failed_tiles[tile] for tile in sorted(job.failed_tiles)],
        warnings=[removal.describe(pool, canvas.cube)] if removal else [],
        cells=cells,
        polygons=job.polygons,
        points_read=sum(job.read.values()),
        points_decoded=job.decoded,
        tiles=dict.fromkeys(homes, True) | dict.fromkeys(job.failed_tiles, False),
        tiles_computed=len(job.computed_tiles),
        seconds={
            "points": points_done - started,
            "rasters": rasters_done - points_done,
            "maps": time.perf_counter() - rasters_done,
        },
    )


def _require_readable(survey: Survey, products: Sequence[Product], earlier: Inputs) -> None:
    """Raise for an unreadable file that these products were made from."""
    runs = [run for product in products if (run := earlier.run_of(product.name))]
    for path, cause in survey.unreadable.items():
        if any(path in run.sources for run in runs):
            raise UnreadableFileError(cause, path)


def _fit_cube(job: Job, area: "Area | None") -> Bounds:
    """Trim the cube to the points that were found or kept, and return the bounds of the maps."""
    placed = {job.sources[key].path: record.bounds for key, record in job.records.items() if record.bounds}
    if not placed:
        causes = {path: text.partition(f" {FROM_EARLIER_RUN}")[0] for path, text in job.unreadable.items()}
        raise nothing_to_map(causes, [source.path for source in job.sources.values()])
    placed |= {path: kept.record.bounds for path, kept in job.kept.sources.items() if kept.record.bounds}
    check_extent(placed)
    bounds = union(placed.values())
    if area and not (job.homes() and area.meets(bounds)):
        raise area.missed("point")
    mapped = (bounds.within(area.bounds) if area else bounds).cells(GRAIN)
    job.canvas.trim(bounds.corners(job.canvas.tile_size), mapped, area.shape.wkt if area else None)
    return mapped


def _run_later_stages(job: Job, products: Sequence[Product], output: Output) -> None:
    stages = stages_of(products)
    if FLOWN_STAGE in stages:
        run_flown_stage(job)
    for later in (stage for product in products for stage in product.raster_stages):
        if isinstance(later, RegionStage):
            run_region_stage(job, later, stages, output)
        else:
            run_raster_stage(job, later, stages)
    job.pool.drain(everything=True)


def _drop_unused_layers(canvas: Canvas, products: Sequence[Product], inputs: Inputs) -> None:
    """The calibrated quantities of an auxiliary product stay while the rules of another may read them."""
    others = (mapped.source for run in inputs.runs[1:] for mapped in run.sources.values())
    calibrated = any(source.conversion.radiometry for source in others)
    for product in products:
        if not (product.auxiliary and calibrated):
            canvas.drop(product.withdrawn)
            canvas.drop_other_layers(product.name)


def _mapped_sources(job: Job, survey: Survey) -> dict[Path, MappedSource]:
    """Those that were read, now or before, and those that were kept."""
    mapped = [
        MappedSource(replace(source, bounds=job.records[key].bounds), job.router.ledger.name(key))
        for key, source in job.sources.items()
        if key in job.records
    ]
    mapped += [
        replace(kept.mapped, source=replace(kept.mapped.source, entry=survey.files[path]))
        for path, kept in job.kept.sources.items()
    ]
    return {item.source.path: item for item in sorted(mapped, key=lambda item: str(item.source.path))}


def _write_product_maps(job: Job, products: Sequence[Product], output: Output) -> dict[str, dict[int, int]]:
    done = {layer: job.canvas.done[stage.name] for stage in stages_of(products) for layer in stage.layers}
    maps = {
        name: (layer, fingerprint(sorted(done[layer].items())))
        for product in products
        for name, layer in product.maps.items()
    }
    cells = write_maps(job.pool, job.progress, job.canvas.cube, output, maps)
    for product in products:
        remove_other_maps(output, product.name, maps)
    return cells
