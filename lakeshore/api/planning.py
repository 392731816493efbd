"""Checks and scans every input of a run, and builds its pipelines. Nothing is written yet."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from lakeshore.api.checks import Check, read_checks
from lakeshore.api.requests import Request
from lakeshore.config.inputs.listing import list_files
from lakeshore.config.inputs.survey import Source, Survey
from lakeshore.engine.cluster.connection import connect
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.image_run import read_memory
from lakeshore.engine.point_run import PointPlan, choose_tile_size
from lakeshore.engine.progress import Progress
from lakeshore.engine.scanning import check_workers, scan_imagery, scan_survey
from lakeshore.engine.stages.definitions import Place, PointPipeline
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.engine.stages.requirements import Requirements
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.kept_products import Outages
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, redact
from lakeshore.grid.tiles import Bounds, union
from lakeshore.io import crs
from lakeshore.io.crs_checks import true_scale_crs
from lakeshore.io.cube.store import Cube
from lakeshore.io.remote import store_errors
from lakeshore.io.storage import locate
from lakeshore.io.summary import ProductRecord, own_products, products_of, read_summary
from lakeshore.products.base import Context, ImageInputs
from lakeshore.products.registry import Selected, build_image_pipeline, build_point_pipelines, select_products

if TYPE_CHECKING:
    from lakeshore.calibration.setup import Setup
    from lakeshore.config.inputs.area import Area
    from lakeshore.config.inputs.scenes import Scene
    from lakeshore.io.vectors.outlines import Outlines

_ANYWHERE = Bounds(-1e8, -1e8, 1e8, 1e8)

ImageFiles = dict[Path, list[tuple[int, Path | None]]]  # as `list_images` returns them
Purpose = Literal["run", "forecast", "calibration"]


@dataclass
class RunPlan:
    """A request with its input checked. `planned` fills it in."""

    context: Context
    output: Output
    outages: Outages
    connect: Callable[[], Pool]  # starts the cluster on its first call, and then returns the same pool
    checks: list[Check]
    warnings: list[str]
    points: PointPlan | None = None  # None when the run makes no product of points
    setups: list["Setup"] = field(default_factory=list)  # of the calibration
    save_headers: Callable[[], None] = lambda: None  # for later runs; it needs the output's lock
    images: list[ImagePipeline] = field(default_factory=list)
    scenes: list["Scene"] = field(default_factory=list)

    def choose_tile_size(self) -> None:
        """Set the tile size. A run does so under its lock, which may bring back a killed run's cube."""
        if points := self.points:
            size = choose_tile_size(self.context.catalog.tile_size, points.survey, points.needs, self.output)
            self.points = replace(points, tile_size=size)


@contextmanager
def planned(request: Request, progress: Progress, purpose: Purpose = "run") -> Iterator[RunPlan]:
    """The plan's cluster lives as long as the block. Only a run goes on without an unreadable input."""
    catalog = request.catalog
    output = Output(request.output.resolve(), catalog.largest_map)
    with store_errors(output.folder), ExitStack() as stack:
        output.check()
        stored = read_summary(output.folder)
        own = own_products(stored).union(request.custom)
        context = replace(request.context, own_products=own, stored=stored.get("methods", {}))
        selection = select_products(context, request.custom)
        earlier = products_of(stored) if purpose == "run" else {}
        outages = Outages(output, context.folder, earlier)

        @cache
        def pool() -> Pool:
            """Started on first use, so that a mistake in the catalog shows before any wait in a queue."""
            if purpose != "forecast":
                output.require_free()
            started = stack.enter_context(connect(catalog, request.client))
            if not started.threads:
                progress.say(f"Waiting for a worker to join {redact(catalog.scheduler or 'from the queue')}.")
            return started

        checks = read_checks(catalog.checks, context.folder, outages)
        plan, images = RunPlan(context, output, outages, pool, checks, list(selection.warnings)), {}
        if selection.of_images:
            with outages.keeping_products(list(selection.of_images)):
                images = _list_images(
                    plan, [earlier[name] for name in selection.of_images if name in earlier]
                )
        if selection.of_points:
            with outages.keeping_products(list(selection.of_points)):
                _plan_points(plan, build_point_pipelines(selection, context), progress, purpose)
        if images:
            with outages.keeping_products(list(selection.of_images)):
                _plan_images(plan, selection.of_images, images)
        if not (plan.points or plan.images):
            outages.require_some_input()
        pool()  # also if outages have left nothing to plan, since the run then takes the lock
        yield plan


def _plan_points(plan: RunPlan, pipelines: list[PointPipeline], progress: Progress, purpose: Purpose) -> None:
    """List and scan the point files, and fit the pipelines to them. After an error the plan is as it was."""
    catalog, folder, output = plan.context.catalog, plan.context.folder, plan.output
    reach = Requirements.of(pipelines).reach
    listing = list_files(catalog, folder, reach, InputHistory.read(output).files_by_entry())
    reader, warnings = check_workers(plan.connect(), catalog.reader, listing.files)
    scan = scan_survey(plan.connect(), progress, catalog, listing, output.header_cache, purpose == "forecast")
    area = _read_area(plan.context, scan.survey.crs, scan.survey.stated_crs)
    survey = _near(scan.survey, area, reach) if area else scan.survey
    pipelines = [pipeline.adapt(survey.sources) if pipeline.adapt else pipeline for pipeline in pipelines]
    survey = replace(survey, sources=[_with_extras(source, pipelines) for source in survey.sources])
    setups, place = [], Place(survey.bounds or _ANYWHERE, survey.crs)
    if survey.sources and catalog.calibrates:
        from lakeshore.calibration.setup import find_setups  # a run without calibration need not load it

        setups = find_setups(catalog, folder, survey)
    warnings += [*survey.warnings, *(text for setup in setups for text in setup.warnings)]
    warnings += [text for pipeline in pipelines for text in pipeline.check(place)]
    limit = catalog.scratch_limit and catalog.scratch_limit * 1e9
    plan.points = PointPlan(pipelines, survey, reader, area=area, scratch_limit=limit)
    plan.setups, plan.save_headers = setups, scan.save_headers
    plan.warnings += warnings


def _plan_images(plan: RunPlan, products: Mapping[str, Selected], files: ImageFiles) -> None:
    """Scan the images, and build each product's pipeline for them."""
    context, output = plan.context, plan.output
    target: str | None
    lidar: Bounds | None
    if plan.points:
        target, lidar = plan.points.survey.crs, plan.points.survey.bounds or _ANYWHERE
    else:
        check_workers(plan.connect(), "laspy", files)
        target, lidar = _earlier_lidar(plan.context, output, products.values())
    plan.scenes = _in_area(
        scan_imagery(plan.connect(), context.catalog, context.folder, files), context, target
    )
    for name, selected in products.items():
        with plan.outages.keeping_products([name]):
            memory, area = read_memory(output, name), partial(_area_outlines, context)
            given = ImageInputs(plan.scenes, target, lidar, output.maps, memory, area)
            plan.images.append(pipeline := build_image_pipeline(selected, context, given))
            plan.warnings += pipeline.warnings
            target = pipeline.crs


def _list_images(plan: RunPlan, earlier: list[ProductRecord]) -> ImageFiles:
    from lakeshore.config.inputs.scenes import list_images  # a run of points alone need not load it

    before = {locate(image["path"]): image.get("entry") for record in earlier for image in record["inputs"]}
    return list_images(plan.context.catalog.images, plan.context.folder, plan.output.maps, before)


def _earlier_lidar(
    context: Context, output: Output, products: Iterable[Selected]
) -> tuple[str | None, Bounds | None]:
    """The CRS, and the bounds of the lidar layers of an earlier run. They stay, and the images join them."""
    asked = (stated := context.catalog.target_crs) and crs.in_metres(crs.horizontal(stated))
    if (cube := Cube.find(output.cube)) is None or not cube.tile_size:
        return asked, None
    if not cube.complete:
        raise LakeshoreError(f"The run of points into {output.folder} has not finished. Repeat it first.")
    if asked and not crs.same(asked, cube.crs):
        west, south, east, north = cube.bounds
        middle = crs.transformer(cube.crs, asked).transform((west + east) / 2, (south + north) / 2)
        if not crs.same(true_scale_crs(asked, *middle)[0], cube.crs):  # which the points were mapped in
            raise LakeshoreError(
                f"{output.folder} holds lidar layers in {crs.label(cube.crs)}, which is not the target_crs. "
                "Remove that key, or give another -o."
            )
    needed = [cube.bounds_of(name) for item in products for name in item.spec.needs(item.settings, context)]
    return cube.crs, union(needed or [cube.bounds])


def _read_area(context: Context, target: str, stated: str | None = None) -> "Area | None":
    if context.catalog.area is None:
        return None
    from lakeshore.config.inputs.area import Area  # a run without one need not load its libraries

    return Area.read(context.catalog.area, context.folder, target, stated)


def _area_outlines(context: Context, target: str) -> "Outlines | None":
    area = _read_area(context, target)
    return area.outlines if area else None


def _in_area(scenes: list["Scene"], context: Context, target: str | None) -> list["Scene"]:
    from lakeshore.io.rasters.header import natural_crs

    target = target or natural_crs(scenes[0].raster)
    if (area := _read_area(context, target)) is None:
        return scenes
    if not (scenes := [scene for scene in scenes if area.meets(scene.raster.bounds(target))]):
        raise area.empty_error("image")
    return scenes


def _near(survey: Survey, area: "Area", reach: int) -> Survey:
    """The survey without the files that lie over `reach` metres from the area of interest."""
    if not any(not source.bounds or area.meets(source.bounds.grown(0.01)) for source in survey.sources):
        raise area.empty_error("file")
    sources = [source for source in survey.sources if not source.bounds or area.meets(source.bounds, reach)]
    return replace(survey, sources=sources, warnings=[*survey.warnings, *area.notes])


def _with_extras(source: Source, pipelines: list[PointPipeline]) -> Source:
    """The source with the further attributes that the pipelines read.

    Its key stays, since the stages that ask for them have them in their settings.
    """
    extras = tuple(item for pipeline in pipelines for item in pipeline.extras(source).items())
    return replace(source, conversion=replace(source.conversion, extras=extras)) if extras else source
