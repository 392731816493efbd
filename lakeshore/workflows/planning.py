"""The part of a run that only looks: every input is checked and scanned before anything is written."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from lakeshore.catalog.grid import Bounds
from lakeshore.catalog.listing import list_files
from lakeshore.catalog.request import Request
from lakeshore.catalog.survey import Source, Survey
from lakeshore.cube.store import Cube
from lakeshore.engine.blocks import blocks_under
from lakeshore.engine.charts import recall
from lakeshore.engine.cluster import connect
from lakeshore.engine.estimate import Estimate, estimate, estimate_chart
from lakeshore.engine.execution import choose_tile_size, reach_of, tiles_for
from lakeshore.engine.inputs import Inputs
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.scanning import check_workers, require_visible, scan_imagery, scan_survey
from lakeshore.errors import LakeshoreError, redact
from lakeshore.points import crs
from lakeshore.products.base import Place, Product, Shortcomings
from lakeshore.products.charting import Chart, ImageProduct, Site
from lakeshore.products.registry import build_point_products, choose_products
from lakeshore.provenance import ProductRecord, products_of, read_summary
from lakeshore.remote import store_errors
from lakeshore.storage import locate, url_of
from lakeshore.workflows.checks import Check, read_checks
from lakeshore.workflows.outages import Outages

if TYPE_CHECKING:
    from lakeshore.calibration.setup import Setup
    from lakeshore.catalog.area import Area
    from lakeshore.imagery.scenes import Scene

_ANYWHERE = Bounds(-1e8, -1e8, 1e8, 1e8)

Purpose = Literal["run", "forecast", "calibration"]


@dataclass(frozen=True)
class _Points:
    """The products of points with their checked input. It is empty when a run makes none."""

    products: list[Product] = field(default_factory=list)
    survey: Survey = field(default_factory=lambda: Survey("", [], {}, []))
    reader: str = "laspy"
    setups: list["Setup"] = field(default_factory=list)
    area: "Area | None" = None
    remember_scan: Callable[[], None] = lambda: None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    request: Request
    products: list[Product]  # from points
    charts: list[Chart]  # from images
    scenes: list["Scene"]
    output: Output
    pool: Pool
    survey: Survey  # without sources when no product needs points
    reader: str
    setups: list["Setup"]
    warnings: list[str]
    area: "Area | None"
    remember_scan: Callable[[], None]
    checks: list[Check]
    outages: Outages

    def calibrate(
        self, earlier: Inputs, scratch: Path | None, progress: Progress
    ) -> tuple[Survey, list[dict[str, Any]]]:
        """The caller holds the output's lock."""
        if not self.setups:
            return self.survey, []
        from lakeshore.engine.calibrating import calibrate

        self.pool.gather("check", [partial(require_visible, self.output.state)])
        return calibrate(
            self.pool, self.survey, self.setups, self.output.samples, earlier, scratch, self.reader, progress
        )

    def choose_tile_size(self) -> int:
        return (
            choose_tile_size(self.request.catalog.tile_size, self.survey, self.products, self.output)
            if self.products
            else 0
        )


@dataclass(frozen=True)
class Forecast:
    survey: Survey
    crs: str
    tile_size: int
    reader: str
    workers: int
    needs: Estimate
    charts: list[Chart]
    free_disk: int | None  # None in a store
    warnings: list[str]


@contextmanager
def planned(request: Request, progress: Progress, purpose: Purpose = "run") -> Iterator[Plan]:
    """The plan's cluster lives as long as the block. Only a run goes on without an unreadable input."""
    catalog, chosen = request.catalog, choose_products(request)
    output = Output(request.output.resolve(), catalog.largest_map)
    with store_errors(output.folder), ExitStack() as stack:
        output.check()
        earlier = products_of(read_summary(output.folder)) if purpose == "run" else {}
        outages = Outages(output, request.folder, earlier)
        checks = read_checks(request, outages)

        @cache
        def pool() -> Pool:
            """Started on first use, so that a mistake in the catalog shows before any wait in a queue."""
            if purpose != "forecast":
                output.require_free()
            started = stack.enter_context(connect(catalog, request.client))
            if not started.threads:
                progress.say(f"Waiting for a worker to join {redact(catalog.scheduler or 'from the queue')}.")
            return started

        image_products, images = [product.name for product in chosen.of_images], {}
        if image_products:
            with outages.sparing(image_products):
                images = _list_images(request, [earlier[name] for name in image_products if name in earlier])
        points = _Points()
        if chosen.names_of_points:
            with outages.sparing(chosen.names_of_points):
                points = _plan_points(request, chosen.names_of_points, output, pool, progress, purpose)
        scenes, charts = list["Scene"](), list[Chart]()
        if images:
            with outages.sparing(image_products):
                scenes, charts = _plan_images(request, chosen.of_images, images, points, outages, pool())
        if not (points.products or charts):
            outages.require_some_input()
        warnings = [
            *chosen.warnings,
            *points.warnings,
            *(text for chart in charts for text in chart.warnings),
        ]
        yield Plan(
            request,
            points.products,
            charts,
            scenes,
            output,
            pool(),
            points.survey,
            points.reader,
            points.setups,
            warnings,
            points.area,
            points.remember_scan,
            checks,
            outages,
        )


def _plan_points(
    request: Request,
    names: list[str],
    output: Output,
    pool: Callable[[], Pool],
    progress: Progress,
    purpose: Purpose,
) -> _Points:
    products = build_point_products(request, names)
    listing = list_files(request, reach_of(products), Inputs.read(output).files_by_entry())
    reader, warnings = check_workers(pool(), request.catalog.reader, listing.files)
    scan = scan_survey(pool(), progress, request, listing, output.index, purpose == "forecast")
    area = _read_area(request, scan.survey.crs)
    survey = _near(scan.survey, area, reach_of(products)) if area else scan.survey
    products = [product.adapt(survey.sources) if product.adapt else product for product in products]
    survey = replace(survey, sources=[_with_extras(source, products) for source in survey.sources])
    setups, place = _setups(request, survey), Place(survey.bounds or _ANYWHERE, survey.crs)
    warnings += [*survey.warnings, *(text for setup in setups for text in setup.warnings)]
    warnings += [text for product in products for text in product.check(place)]
    return _Points(products, survey, reader, setups, area, scan.remember, warnings)


def _plan_images(
    request: Request,
    products: list[ImageProduct],
    images: dict[Path, list[tuple[int, Path | None]]],
    points: _Points,
    outages: Outages,
    pool: Pool,
) -> tuple[list["Scene"], list[Chart]]:
    output, survey, charts = outages.output, points.survey, []
    if not points.products:
        check_workers(pool, "laspy", images)
    target, lidar = (
        (survey.crs, survey.bounds or _ANYWHERE) if points.products else _without_points(request, output)
    )
    scenes = _in_area(scan_imagery(pool, request, images), request, target)
    for product in products:
        with outages.sparing([product.name]):
            charts.append(
                product.prepare(Site(scenes, target, lidar, output.maps, recall(output, product.name)))
            )
            target = charts[-1].crs
    return scenes, charts


def _read_area(request: Request, target: str) -> "Area | None":
    if request.catalog.area is None:
        return None
    from lakeshore.catalog.area import Area  # a run without one need not load its libraries

    return Area.read(request.catalog.area, request.folder, target)


def _near(survey: Survey, area: "Area", reach: int) -> Survey:
    if not any(not own.bounds or area.meets(own.bounds.grown(0.01)) for own in survey.sources):
        raise area.missed("file")
    sources = [own for own in survey.sources if not own.bounds or area.meets(own.bounds, reach)]
    return replace(survey, sources=sources, warnings=[*survey.warnings, *area.notes])


def _in_area(scenes: list["Scene"], request: Request, target: str | None) -> list["Scene"]:
    from lakeshore.imagery.layout import natural_crs

    target = target or natural_crs(scenes[0].raster)
    if (area := _read_area(request, target)) is None:
        return scenes
    if not (scenes := [own for own in scenes if area.meets(own.raster.bounds(target))]):
        raise area.missed("image")
    return scenes


def _with_extras(source: Source, products: list[Product]) -> Source:
    """Its key stays: the stages that ask for extras have them in their settings."""
    extras = tuple(item for product in products for item in product.extras(source).items())
    return replace(source, conversion=replace(source.conversion, extras=extras))


def _list_images(request: Request, earlier: list[ProductRecord]) -> dict[Path, list[tuple[int, Path | None]]]:
    from lakeshore.imagery.scenes import list_images  # a run of points alone need not load it

    images = (image for record in earlier for image in record["inputs"])
    return list_images(request, {locate(image["path"]): image.get("entry") for image in images})


def _without_points(request: Request, output: Output) -> tuple[str | None, Bounds | None]:
    """The CRS, and the bounds of the lidar layers of an earlier run. They stay, and the images join them."""
    asked = request.catalog.target_crs and crs.in_metres(crs.horizontal(request.catalog.target_crs))
    if (cube := Cube.find(output.cube)) is None or not cube.tile_size:
        return asked, None
    if not cube.complete:
        raise LakeshoreError(f"The run of points into {output.folder} has not finished. Repeat it first.")
    if asked and not crs.same(asked, cube.crs):
        raise LakeshoreError(
            f"{output.folder} holds lidar layers in {crs.label(cube.crs)}, which is not the target_crs. "
            "Remove that key, or give another -o."
        )
    return cube.crs, cube.bounds_of("wetland")


def _setups(request: Request, survey: Survey) -> list["Setup"]:
    if not (survey.sources and request.catalog.calibrates):
        return []
    from lakeshore.calibration.setup import find_setups  # a run without calibration need not load it

    return find_setups(request, survey)


def forecast(request: Request, progress: Progress) -> Forecast:
    """It submits no job to a batch system."""
    batch, here = request.catalog.cluster, request.catalog.model_copy(update={"cluster": None})
    with planned(replace(request, catalog=here), progress, "forecast") as plan:
        survey, tile_size = plan.survey, plan.choose_tile_size()
        workers = batch.jobs * batch.cores if batch else plan.pool.threads
    needs = Estimate(0, 0, 0, 0)
    if survey.sources:
        needs = estimate(
            survey, plan.products, tile_size, workers, tiles_for(plan.area, plan.products, tile_size)
        )
    for chart in plan.charts:
        needs = estimate_chart(needs, chart, blocks_under(chart.frame, chart.boxes))
    folder = plan.output.folder
    free = None
    if not url_of(folder):
        free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    lit = {s.path for own in plan.setups if own.settings.gives_reflectance for s, _ in own.sources}
    dark = [s.path.name for s in survey.sources if not (s.conversion.reflectance or s.path in lit)]
    lacking = Shortcomings(without_reflectance=dark, without_time=[], density=None)
    warnings = [*plan.warnings, *(text for product in plan.products for text in product.advise(lacking))]
    if free is not None and needs.results + needs.scratch * (not here.scratch) > free:
        warnings.append(
            f"The disk of {folder} may be too small for this run. Give -o a folder on a larger one."
        )
    label = crs.label(survey.crs or plan.charts[0].crs)
    return Forecast(survey, label, tile_size, plan.reader, workers, needs, plan.charts, free, warnings)
