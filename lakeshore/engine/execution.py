"""A scanned survey through every stage, to the cube and the maps."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lakeshore.catalog.grid import GRAIN, Tile, default_tile_size, grain_of, outline, round_tile_size, union
from lakeshore.catalog.survey import Source, Survey, check_extent, nothing_to_map
from lakeshore.cube.metadata import set_area
from lakeshore.cube.store import Cube
from lakeshore.engine.canvas import Canvas
from lakeshore.engine.flown import FLOWN_STAGE
from lakeshore.engine.job import Job
from lakeshore.engine.ledger import Ledger, Record
from lakeshore.engine.maps import remove_other_maps, write_maps
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.rasters import run_flown_stage, run_raster_stage
from lakeshore.engine.regions import run_region_stage
from lakeshore.engine.revisiting import LATEST, remember_run
from lakeshore.engine.routing import Router
from lakeshore.engine.scanning import require_visible
from lakeshore.engine.spills import Fields
from lakeshore.engine.sweep import run_point_stages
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
    sources: list[tuple[Source, Record]]
    unreadable: dict[Path, str]
    failed_tiles: list[str]
    cells: dict[str, dict[int, int]]  # of each map, as `write_mosaic` counts them
    polygons: dict[str, int]  # of each GeoPackage
    points_read: int
    points_decoded: int
    tiles: dict[Tile, bool]  # False where one has failed
    tiles_computed: int
    seconds: dict[str, float]


def choose_tile_size(asked: float | None, survey: Survey, products: Sequence[Product], output: Output) -> int:
    """Unless the user says otherwise an existing cube keeps its tiles, and with them its finished work."""
    cells = (layer.cell for stage in stages_of(products) for layer in stage.layers)
    grain = grain_of(cells)
    existing = Cube.find(output.cube)
    if asked is None and existing and existing.tile_size and crs.same(existing.crs, survey.crs):
        asked = existing.tile_size
    return round_tile_size(
        asked or default_tile_size(survey.density, wide_halo=bool(lows_of(products))), grain
    )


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
    canvas = Canvas(
        output, survey.crs, tile_size, stages, area.bounds.grown(raster_reach(products)) if area else None
    )
    ledger = Ledger(
        output.state / "sources", tile_size, [halo, lows and lows.to_json(), dropouts, FLOWN_STAGE in stages]
    )
    sources = {source.key: source for source in survey.sources}
    records = ledger.load(sources)
    router = Router(ledger, scratch, reader, tile_size, halo, fields_of(products), lows, dropouts)
    job = Job(pool, progress, canvas, router, sources, records, dict(survey.unreadable))
    job.decoded, job.stashed = survey.sampled, set(survey.stashed)
    job.wanted, job.scratch_limit = tiles_for(area, products, tile_size), scratch_limit
    progress.follow(job.describe)

    run_point_stages(job, point_stages)
    placed = {sources[key].path: record.bounds for key, record in records.items() if record.bounds}
    if not placed:
        raise nothing_to_map(job.unreadable, [source.path for source in sources.values()])
    check_extent(placed)
    bounds = union(placed.values())
    homes = {tile for record in records.values() for tile in record.homes if job.wanted(tile)}
    if area and not (homes and area.meets(bounds)):
        raise area.missed("point")
    canvas.trim(bounds.corners(tile_size), (bounds.within(area.bounds) if area else bounds).cells(GRAIN))
    set_area(canvas.cube, area.shape.wkt if area else None)
    sources = {key: source for key, source in sources.items() if key in records}
    for stage in point_stages:
        canvas.keep_only(stage, homes - job.failed_tiles.keys())
    ledger.keep_only(records)
    points_done = time.perf_counter()

    if FLOWN_STAGE in stages:
        run_flown_stage(job)
    for later in (stage for product in products for stage in product.raster_stages):
        if isinstance(later, RegionStage):
            run_region_stage(job, later, stages, output)
        else:
            run_raster_stage(job, later, stages)
    located = [replace(source, bounds=records[key].bounds) for key, source in sources.items()]
    remember_run(output, LATEST, located, {})
    for product in products:
        if product.revisited:
            remember_run(output, product.name, located, product.settings)
        canvas.drop(product.withdrawn)
        canvas.drop_other_layers(product.name)
    pool.drain(everything=True)
    canvas.finish()
    job.tiles = len(homes | job.failed_tiles.keys())
    rasters_done = time.perf_counter()

    done = {layer: canvas.done[stage.name] for stage in stages for layer in stage.layers}
    maps = {
        name: (layer, fingerprint(sorted(done[layer].items())))
        for product in products
        for name, layer in product.maps.items()
    }
    cells = write_maps(pool, progress, canvas.cube, output, maps)
    for product in products:
        remove_other_maps(output, product.name, maps)
    return Outcome(
        cube=canvas.cube,
        sources=[(source, records[key]) for key, source in sources.items()],
        unreadable=dict(sorted(job.unreadable.items())),
        failed_tiles=[job.failed_tiles[tile] for tile in sorted(job.failed_tiles)],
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
