"""Runs the products of points: from a scanned survey, through every stage, to the cube and the maps.

`run_point_pipelines` runs on the client, and lists the steps in their order. The decoding and the point
stages are scheduled by `shuffle.sweep`.
"""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.config.inputs.survey import Source, Survey, nothing_to_map
from lakeshore.engine.scanning import require_visible
from lakeshore.engine.shuffle.partitions import Shuffle
from lakeshore.engine.shuffle.sweep import run_point_stages
from lakeshore.engine.stages.cleaning import CLEANING_STAGE
from lakeshore.engine.stages.definitions import (
    FLOWN_STAGE,
    PointPipeline,
    PointStage,
    RasterStage,
    RegionStage,
    Stage,
)
from lakeshore.engine.stages.maps import MapSource, remove_other_maps, write_maps
from lakeshore.engine.stages.rasters import run_flown_stage, run_raster_stage
from lakeshore.engine.stages.regions import run_region_stage
from lakeshore.engine.stages.requirements import Requirements
from lakeshore.engine.stages.run_state import RunState
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.engine.state.cube_layout import CubeLayout, groups_of, shard_store
from lakeshore.engine.state.finished_tiles import pack_commits
from lakeshore.engine.state.inputs import InputHistory, MappedSource, RunInputs
from lakeshore.engine.state.kept_tiles import FROM_EARLIER_RUN, KeptTiles
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.rebuilding import retile
from lakeshore.engine.state.removals import Removal
from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.tiles import (
    BLOCK,
    Bounds,
    Tile,
    alignment_of,
    check_extent,
    default_tile_size,
    round_tile_size,
    union,
)
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.selection import OUTSIDE_PERIOD, describe_loss
from lakeshore.io.storage import remove_tree

if TYPE_CHECKING:
    from lakeshore.config.inputs.area import Area

_MAPS_AS_STAGES = 3  # the maps and the report take about as long as so many later stages


@dataclass(frozen=True)
class PointPlan:
    """The pipelines to run on a survey and the settings to run them with, checked against the input."""

    pipelines: Sequence[PointPipeline]  # each after those whose layers it reads
    survey: Survey
    reader: str
    tile_size: int = 0  # metres, from `choose_tile_size`
    area: "Area | None" = None
    scratch_limit: float | None = None  # bytes

    @cached_property
    def needs(self) -> Requirements:
        return Requirements.of(self.pipelines)


@dataclass(frozen=True)
class Outcome:
    """What a run of points has done, for its summary."""

    cube: Cube
    bounds: Bounds  # of the maps
    sources: list[tuple[Source, SourceCoverage]]
    unreadable: dict[Path, str]
    failed_tiles: list[str]
    warnings: list[str]
    cells: dict[str, dict[int, int]]  # the cells of each map, as `write_mosaic` counts them
    polygons: dict[str, dict[str, Any]]  # the `count` of each GeoPackage, and any `tally`
    cleaned: Counter[str]  # the points that were noise or doubled, by the names in `stages.cleaning`
    points_read: int
    points_decoded: int
    tiles: dict[Tile, bool]  # False where one has failed
    tiles_computed: int
    seconds: dict[str, float]


def choose_tile_size(asked: float | None, survey: Survey, needs: Requirements, output: Output) -> int:
    """Choose the tile size in metres, rounded to hold whole cells of every layer.

    Unless the user has `asked` for a size, an existing cube keeps its own, and with it its finished work.
    """
    layers, existing = needs.layers, Cube.find(output.cube)
    if existing and existing.tile_size and crs.same(existing.crs, survey.crs):
        asked = asked or existing.tile_size
        layers += [layer for layer in _other_layers(existing, needs.stages) if not layer.grid]
    size = asked or default_tile_size(survey.density, wide_halo=needs.has_wide_halo)
    return round_tile_size(size, alignment_of(layer.cell for layer in layers))


def _other_layers(cube: Cube, stages: Sequence[Stage]) -> list[Layer]:
    """The cube's layers that belong to products which this run does not make."""
    groups = groups_of(stages)
    return [layer for layer in cube.layers().values() if layer.group not in groups]


def run_point_pipelines(runner: StageRunner, plan: PointPlan, earlier: InputHistory) -> Outcome:
    """Bring the cube and the maps up to date. `earlier` has the files of the output's earlier runs."""
    started = time.perf_counter()
    runner.pool.gather("check", [partial(require_visible, runner.scratch)])
    removal = _review_cube(runner, plan, earlier)
    run = _begin_run(runner, plan, earlier)

    point_stages = [stage for stage in plan.needs.stages if isinstance(stage, PointStage)]
    run_point_stages(run, point_stages)
    bounds, tiles = _trim_cube(run, plan.area), run.core_tiles()
    for stage in point_stages:
        run.layout.keep_only(stage, tiles)
    points_done = time.perf_counter()

    _run_later_stages(run)
    _finish_cube(run, plan, earlier)
    run.tiles = len(tiles | run.failed_tiles.keys())
    rasters_done = time.perf_counter()

    cells = _write_product_maps(run, plan.pipelines)
    run.pool.drain(everything=True)
    return Outcome(
        cube=run.layout.cube,
        bounds=bounds,
        sources=[
            *((source, run.coverages[key]) for key, source in run.sources.items() if key in run.coverages),
            *((source.mapped.source, source.coverage) for source in run.kept.sources.values()),
        ],
        unreadable=dict(sorted(run.unreadable.items(), key=lambda item: str(item[0]))),
        failed_tiles=[run.failed_tiles[tile] for tile in sorted(run.failed_tiles)],
        warnings=[removal.describe(run.pool, run.layout.cube)] if removal else [],
        cells=cells,
        polygons=run.polygons,
        cleaned=_count_cleaned(run),
        points_read=sum(run.read.values()),
        points_decoded=run.decoded,
        tiles=dict.fromkeys(tiles, True) | dict.fromkeys(run.failed_tiles, False),
        tiles_computed=len(run.computed_tiles),
        seconds={
            "points": points_done - started,
            "rasters": rasters_done - points_done,
            "maps": time.perf_counter() - rasters_done,
        },
    )


def _review_cube(runner: StageRunner, plan: PointPlan, earlier: InputHistory) -> Removal | None:
    """Pack what a stopped run has left, measure what the cube holds of dropped files, and retile it."""
    survey, cube = plan.survey, Cube.find(runner.output.cube)
    if cube is None or not crs.same(cube.crs, survey.crs):
        return None
    if cube.tile_size and (cube.unfinished or not cube.complete):
        pack_commits(runner.pool, shard_store(runner, cube))
    named = {source.path for source in survey.sources} | survey.unreadable.keys()
    removal = Removal.find(runner.pool, cube, plan.pipelines, earlier, named)
    if cube.tile_size not in (0, plan.tile_size) and _other_layers(cube, plan.needs.stages):
        _require_readable(survey, plan.pipelines, earlier)
        retile(runner.pool, runner.progress, runner.output, cube, plan.tile_size)
    return removal


def _begin_run(runner: StageRunner, plan: PointPlan, earlier: InputHistory) -> RunState:
    """Read what the output has finished, and set aside the tiles of the files that cannot be read."""
    survey, needs, size = plan.survey, plan.needs, plan.tile_size
    limits = plan.area.bounds.grown(needs.raster_reach) if plan.area else None
    layout = CubeLayout(runner, survey.crs, size, needs.stages, limits)
    coverage_store = CoverageStore(runner.output.coverages, size, needs.shuffle_settings)
    streams = needs.point_streams, needs.pulse_streams
    sources, wanted = {source.key: source for source in survey.sources}, needs.tile_filter(plan.area, size)
    names = {key: coverage_store.name(key) for key in sources}
    stored = coverage_store.load([*names.values(), *(mapped.coverage_name for mapped in earlier.mapped())])
    run = RunState(
        runner,
        needs,
        layout,
        Shuffle(coverage_store, runner.scratch, plan.reader, size, needs.halo, needs.fields, *streams),
        KeptTiles(layout, coverage_store, stored, plan.pipelines, earlier, wanted),
        sources,
        {key: stored[name] for key, name in names.items() if name in stored},
        decoded=survey.sampled,
        cached_spans=set(survey.cached_spans),
        wanted=wanted,
        scratch_limit=plan.scratch_limit,
    )
    runner.progress.follow(run.describe)
    planned = {source.path: source for source in survey.sources if survey.unreadable}
    for path, cause in survey.unreadable.items():
        run.lose_file(path, planned.get(path), cause)
    return run


def _finish_cube(run: RunState, plan: PointPlan, earlier: InputHistory) -> None:
    """Record the files of these products, remove what nothing uses any more, and mark the cube complete."""
    settings = {pipeline.name: pipeline.settings for pipeline in plan.pipelines}
    latest = RunInputs(settings, plan.tile_size, plan.survey.entries, _mapped_sources(run, plan.survey))
    inputs, store = earlier.with_run(latest), run.shuffle.coverage_store
    _drop_unused_layers(run.layout, plan.pipelines, inputs)
    inputs.write(run.runner.output)
    coverages = {**run.kept.stored, **{store.name(key): own for key, own in run.coverages.items()}}
    named = (mapped.coverage_name for mapped in inputs.mapped())
    kept = {name: coverages[name].footprint[0] for name in named if name and name in coverages}
    for task in store.compaction(kept):
        run.pool.submit("coverage", task, lambda _: None, aside=True)
    remove_tree(run.layout.finished.store.commits)
    run.layout.finish()


def _require_readable(survey: Survey, pipelines: Sequence[PointPipeline], earlier: InputHistory) -> None:
    """Raise if a file that these pipelines were last run on is now unreadable."""
    runs = [run for pipeline in pipelines if (run := earlier.run_of(pipeline.name))]
    for path, cause in survey.unreadable.items():
        if any(path in run.sources for run in runs):
            raise UnreadableFileError(cause, path)


def _trim_cube(run: RunState, area: "Area | None") -> Bounds:
    """Trim the cube to the points that were found or kept, and return the bounds of the maps."""
    placed = {run.sources[key].path: found.bounds for key, found in run.coverages.items() if found.bounds}
    if not placed:
        causes = {path: text.partition(f" {FROM_EARLIER_RUN}")[0] for path, text in run.unreadable.items()}
        _explain_empty(run)
        raise nothing_to_map(causes, [source.path for source in run.sources.values()])
    placed |= {path: kept.coverage.bounds for path, kept in run.kept.sources.items() if kept.coverage.bounds}
    check_extent(placed)
    bounds = union(placed.values())
    if area and not (run.core_tiles() and area.meets(bounds)):
        raise area.empty_error("point")
    mapped = (bounds.within(area.bounds) if area else bounds).cells(BLOCK)
    run.layout.trim(bounds.corners(run.layout.tile_size), mapped, area.shape.wkt if area else None)
    return mapped


def _explain_empty(run: RunState) -> None:
    """Raise if the catalog's period, classes or flags have left no point of any readable file."""
    for key, coverage in () if run.unreadable else run.coverages.items():
        source, counts = run.sources[key], coverage.inspection.counts
        if counts[OUTSIDE_PERIOD] and (period := source.conversion.selection.period):
            raise LakeshoreError(
                f"There is no usable point from {period[0]} to {period[1]}, in {source.path} or any other "
                "file. Set another period."
            )
        if loss := describe_loss(counts, source.count):
            raise LakeshoreError(f"There is no usable point in {source.path}. {loss}.")


def _count_cleaned(run: RunState) -> Counter[str]:
    cleans = any(stage.name == CLEANING_STAGE.name for stage in run.needs.stages)
    return run.layout.finished.counts(CLEANING_STAGE.name) if cleans else Counter()


def _run_later_stages(run: RunState) -> None:
    """Run the stages that follow the point stages: the flown area, raster stages and region stages.

    A GeoPackage may still be being written afterwards, beside the maps.
    """
    later = [stage for stage in run.needs.stages if not isinstance(stage, PointStage)]
    for done, stage in enumerate(later):
        run.progress.allot(1 / (len(later) - done + _MAPS_AS_STAGES))
        if stage is FLOWN_STAGE:
            run_flown_stage(run)
        elif isinstance(stage, RasterStage):
            run_raster_stage(run, stage)
        elif isinstance(stage, RegionStage):
            run_region_stage(run, stage)


def _drop_unused_layers(layout: CubeLayout, pipelines: Sequence[PointPipeline], inputs: InputHistory) -> None:
    """Remove the layers that only other settings of these pipelines give.

    An auxiliary pipeline keeps its calibrated quantities while the rules of another product may read them.
    """
    others = (mapped.source for run in inputs.runs[1:] for mapped in run.sources.values())
    calibrated = any(source.conversion.radiometry for source in others)
    for pipeline in pipelines:
        if not (pipeline.auxiliary and calibrated):
            layout.drop(pipeline.withdrawn)
            layout.drop_other_layers(pipeline.name)


def _mapped_sources(run: RunState, survey: Survey) -> dict[Path, MappedSource]:
    """List the sources that the maps now hold: those decoded in this or an earlier run, and those kept."""
    mapped = [
        MappedSource(replace(source, bounds=run.coverages[key].bounds), run.shuffle.coverage_store.name(key))
        for key, source in run.sources.items()
        if key in run.coverages
    ]
    mapped += [
        replace(kept.mapped, source=replace(kept.mapped.source, entry=survey.files[path]))
        for path, kept in run.kept.sources.items()
    ]
    return {item.source.path: item for item in sorted(mapped, key=lambda item: str(item.source.path))}


def _write_product_maps(run: RunState, pipelines: Sequence[PointPipeline]) -> dict[str, dict[int, int]]:
    stage_of = {layer: stage.name for stage in run.needs.stages for layer in stage.layers}
    cube = run.layout.cube
    maps = {
        name: MapSource(layer, run.layout.done(stage_of[layer]), cube.shards.corner, cube.chunk_side(layer))
        for pipeline in pipelines
        for name, layer in pipeline.maps.items()
    }
    cells = write_maps(run.runner, run.layout.cube, maps)
    for pipeline in pipelines:
        remove_other_maps(run.runner.output, pipeline.name, maps)
    return cells
