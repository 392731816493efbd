"""The steps of a run in their order: plan, map the points, map the images, assess, and write the report."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lakeshore.api.checks import add_accuracy
from lakeshore.api.planning import RunPlan, planned
from lakeshore.api.requests import Request
from lakeshore.engine.image_run import ImageResult, run_image_pipeline
from lakeshore.engine.logs import RunLog, logging_to
from lakeshore.engine.point_run import Outcome, PointPlan, run_point_pipelines
from lakeshore.engine.precompiling import compile_side_by_side, uncompiled
from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.rebuilding import upgrade_format
from lakeshore.engine.state.status import StatusWriter
from lakeshore.errors import UnreadableFileError, redact
from lakeshore.grid.tiles import Tile
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate, write_json
from lakeshore.io.summary import SUMMARY, ProductRecord, products_of, read_summary
from lakeshore.kernels.caching import has_compiled_kernels
from lakeshore.products.registry import stored_products
from lakeshore.report.page import write_report
from lakeshore.report.products import add_earlier_products, add_product_records, joint_sites, removed_images
from lakeshore.report.qgis import write_project
from lakeshore.report.stac import write_item
from lakeshore.report.summary import add_images, add_points, begin_summary
from lakeshore.report.tables import problem_lines
from lakeshore.version import __version__

_log = logging.getLogger(__name__)
_FIRST_RUN = "This first run also compiles lakeshore for this computer, which can take a minute."


def run_request(request: Request, display: Progress) -> Path:
    """Carry out a run, and return its output folder."""
    display.allot(0.03)  # for each step before the mapping
    began, clock, catalog = datetime.now(UTC), time.perf_counter(), request.catalog
    scratch_root = locate(catalog.scratch, request.context.folder).resolve() if catalog.scratch else None
    with (
        logging_to(log := RunLog()),
        planned(request, display) as plan,
        (progress := StatusWriter(plan.output, display)).claim(scratch_root) as scratch,
        log.saving_to(plan.output.folder),
    ):
        _log.info("lakeshore %s maps %s.", __version__, ", ".join(catalog.products))
        plan.save_headers()
        plan.choose_tile_size()
        runner = StageRunner(plan.connect(), progress, plan.output, scratch)
        _compile(request, plan, runner)
        upgrade_format(runner.pool, progress, plan.output)
        earlier = read_summary(plan.output.folder)
        summary = begin_summary(_settings_used(plan), plan.warnings, began)
        summary["wavelengths"] = catalog.wavelengths
        summary["timings"]["scan"] = time.perf_counter() - clock
        outcome = _map_points(plan, plan.points, runner, summary) if plan.points else None
        images = _map_images(plan, runner, summary, products_of(earlier))
        if not (outcome or images):
            plan.outages.require_some_input()
        if plan.checks:
            add_accuracy(summary, plan.output.maps, plan.checks, plan.outages)
        summary["accuracy"] += [
            old for old in earlier.get("accuracy", ()) if old["file"] in plan.outages.checks
        ]
        summary["failures"] += plan.outages.failures
        summary["status"] = "incomplete" if summary["failures"] else "complete"
        seconds = summary["timings"] | {"total": time.perf_counter() - clock}
        summary["timings"] = {step: round(value, 2) for step, value in seconds.items()}
        add_product_records(
            summary, plan.points.pipelines if plan.points and outcome else [], images, plan.scenes
        )
        progress.allot(1)
        progress.start("Writing the report", 1)
        summary = _publish(plan.output, summary, earlier, outcome.tiles if outcome else {})
        progress.advance(1)
        progress.failures = summary["failures"]
        for line in (
            *problem_lines(summary["warnings"], summary["failures"]),
            f"The run is {summary['status']}.",
        ):
            _log.info("%s", line)
    return plan.output.folder


def _compile(request: Request, plan: RunPlan, runner: StageRunner) -> None:
    """Say so if this run must compile kernels, and share that work if the workers are on this computer."""
    if request.catalog.scheduler:
        return
    # Only this step compiles every listed kernel. Without it, some would be missing in every later run too.
    can_share = not (request.client or request.catalog.cluster) and runner.pool.threads > 1
    missing = uncompiled([each.name for each in plan.points.pipelines]) if can_share and plan.points else {}
    if missing or not has_compiled_kernels():
        runner.progress.say(_FIRST_RUN)
    if missing:
        compile_side_by_side(runner, missing)


def _settings_used(plan: RunPlan) -> dict[str, Any]:
    """The catalog without passwords, and with what was chosen where it left the choice open."""
    return _edited(plan.context.catalog.model_dump(mode="json"), redact) | {
        "output": str(plan.output.folder),
        "reader": plan.points.reader if plan.points else "laspy",
        "workers": plan.connect().threads,
        "tile_size": plan.points.tile_size if plan.points else None,
    }


def _map_points(
    plan: RunPlan, points: PointPlan, runner: StageRunner, summary: dict[str, Any]
) -> Outcome | None:
    """Calibrate and map the points. Returns None if an outage leaves their products as they are."""
    started, fits = time.perf_counter(), list[dict[str, Any]]()
    with plan.outages.keeping_products(
        [pipeline.name for pipeline in points.pipelines if not pipeline.auxiliary]
    ):
        earlier = InputHistory.read(plan.output)
        try:
            if plan.setups:
                from lakeshore.engine.calibration import calibrate  # a run without it need not load it

                survey, fits = calibrate(
                    runner, points.survey, plan.setups, earlier, points.reader, cache_spans=True
                )
                points = replace(points, survey=survey)
            seconds = {"calibration": time.perf_counter() - started}
            outcome = run_point_pipelines(runner, points, earlier)
        except UnreadableFileError:
            runner.pool.settle()
            raise
        summary["timings"] |= seconds | outcome.seconds
        add_points(summary, outcome, points, fits)
        return outcome
    return None


def _map_images(
    plan: RunPlan,
    runner: StageRunner,
    summary: dict[str, Any],
    earlier: dict[str, ProductRecord],
) -> list[ImageResult]:
    """Make the products of images, and return them. One with an unreadable input keeps its results."""
    made = []
    for pipeline in plan.images:
        started = time.perf_counter()
        with plan.outages.keeping_products([pipeline.name]):
            made.append(run_image_pipeline(runner, pipeline))
            add_images(summary, made[-1])
            if pipeline.name in earlier:
                summary["warnings"] += removed_images(pipeline, plan.scenes, earlier[pipeline.name]["inputs"])
            summary["timings"][pipeline.name] = time.perf_counter() - started
    return made


def _publish(
    output: Output, summary: dict[str, Any], earlier: dict[str, Any], tiles: dict[Tile, bool]
) -> dict[str, Any]:
    """Write the report, the QGIS project, item.json and run.json, and return the content of run.json."""
    # A map that is cut into sheets is named by its VRT.
    large = {f"maps/{file.stem}.tif": f"maps/{file.name}" for file in output.maps.glob("*.vrt")}
    summary["methods"] = _edited(summary["methods"], redact)
    summary = _edited(summary, lambda text: large.get(text, text)) if large else summary
    cube = Cube.open(output.folder)
    add_earlier_products(summary, earlier, {layer.group for layer in cube.layers().values()}, cube.unfinished)
    summary["sites"] = joint_sites(summary["products"])
    sections = [part for spec in stored_products(summary) for part in spec.sections(summary, output.folder)]
    first = [
        picture for spec in stored_products(summary) for picture in spec.overviews(summary, output.folder)
    ]
    findings = [sentence for spec in stored_products(summary) for sentence in spec.findings(summary)]
    write_report(output.folder, summary, sections, tiles, cube.crs, first, findings)
    write_project(output.folder, summary, cube.crs)
    write_item(output.folder, summary)
    write_json(output.folder / SUMMARY, summary, indent=1)
    return summary


def _edited(content: Any, edit: Callable[[str], str]) -> Any:
    """A copy of JSON content with `edit` applied to every text in it."""
    if isinstance(content, dict):
        return {key: _edited(value, edit) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_edited(value, edit) for value in content]
    return edit(content) if isinstance(content, str) else content
