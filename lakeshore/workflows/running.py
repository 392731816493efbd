"""A run from request to report."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lakeshore.catalog.grid import Tile
from lakeshore.catalog.request import Request
from lakeshore.cube.store import Cube
from lakeshore.engine.charts import Charted, read_detail, run_chart
from lakeshore.engine.execution import Outcome, execute
from lakeshore.engine.inputs import Inputs
from lakeshore.engine.journal import Journal
from lakeshore.engine.output import Output
from lakeshore.engine.progress import Progress
from lakeshore.errors import UnreadableFileError, redact
from lakeshore.provenance import IMAGE_PRODUCTS, SUMMARY, ProductRecord, products_of, read_summary
from lakeshore.report.page import write_report
from lakeshore.report.products import add_earlier_products, add_product_records, removed_images
from lakeshore.report.stac import write_item
from lakeshore.report.summary import add_chart, add_points, begin_summary
from lakeshore.storage import locate, write_json
from lakeshore.workflows.checks import add_accuracy
from lakeshore.workflows.planning import Plan, planned


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]  # as in run.json


def run(request: Request, shown: Progress) -> Result:
    began, clock, catalog = datetime.now(UTC), time.perf_counter(), request.catalog
    elsewhere = locate(catalog.scratch, request.folder).resolve() if catalog.scratch else None
    with (
        planned(request, shown) as plan,
        (progress := Journal(plan.output, shown)).claim(elsewhere) as scratch,
    ):
        plan.remember_scan()
        output, tile_size, earlier = plan.output, plan.choose_tile_size(), read_summary(plan.output.folder)
        used = {"output": str(output.folder), "reader": plan.reader, "workers": plan.pool.threads}
        settings = _edited(catalog.model_dump(mode="json"), redact) | used | {"tile_size": tile_size or None}
        summary = begin_summary(settings, plan.warnings, began)
        summary["wavelengths"] = catalog.wavelengths
        summary["timings"]["scan"] = time.perf_counter() - clock
        outcome = _map_points(plan, tile_size, scratch, progress, summary) if plan.products else None
        charted = _map_images(plan, scratch, progress, summary, products_of(earlier))
        if not (outcome or charted):
            plan.outages.require_some_input()
        if plan.checks:
            add_accuracy(summary, output.maps, plan.checks, plan.outages)
        summary["accuracy"] += [
            old for old in earlier.get("accuracy", ()) if old["file"] in plan.outages.checks
        ]
        summary["failures"] += plan.outages.failures
        summary["status"] = "incomplete" if summary["failures"] else "complete"
        seconds = summary["timings"] | {"total": time.perf_counter() - clock}
        summary["timings"] = {step: round(value, 2) for step, value in seconds.items()}
        add_product_records(summary, plan.products if outcome else [], charted, plan.scenes)
        summary = _publish(output, summary, earlier, outcome.tiles if outcome else {})
        progress.failures = summary["failures"]
    return Result(output.folder, summary)


def _map_points(
    plan: Plan, tile_size: int, scratch: Path, progress: Progress, summary: dict[str, Any]
) -> Outcome | None:
    """None if an outage leaves the products of points as they are."""
    limit, started = plan.request.catalog.scratch_limit, time.perf_counter()
    with plan.outages.sparing([product.name for product in plan.products if not product.auxiliary]):
        earlier = Inputs.read(plan.output)
        try:
            survey, calibrations = plan.calibrate(earlier, scratch, progress)
            seconds = {"calibration": time.perf_counter() - started}
            outcome = execute(
                plan.pool,
                survey,
                plan.products,
                plan.output,
                earlier,
                scratch,
                tile_size,
                plan.reader,
                progress,
                plan.area,
                limit and limit * 1e9,
            )
        except UnreadableFileError:
            plan.pool.settle()
            raise
        summary["timings"] |= seconds | outcome.seconds
        add_points(summary, outcome, plan.products, calibrations)
        return outcome
    return None


def _map_images(
    plan: Plan, scratch: Path, progress: Progress, summary: dict[str, Any], earlier: dict[str, ProductRecord]
) -> list[Charted]:
    """The products that were made. An outage leaves the others as they are."""
    made = []
    for chart in plan.charts:
        started = time.perf_counter()
        with plan.outages.sparing([chart.name]):
            made.append(run_chart(plan.pool, progress, plan.output, scratch, chart))
            add_chart(summary, made[-1])
            if chart.name in earlier:
                summary["warnings"] += removed_images(chart, plan.scenes, earlier[chart.name]["inputs"])
            summary["timings"][chart.name] = time.perf_counter() - started
    return made


def _publish(
    output: Output, summary: dict[str, Any], earlier: dict[str, Any], tiles: dict[Tile, bool]
) -> dict[str, Any]:
    """Write the report, item.json and run.json for every product of the output, and return the last."""
    large = {f"maps/{file.stem}.tif": f"maps/{file.name}" for file in output.maps.glob("*.vrt")}
    summary["methods"] = _edited(summary["methods"], redact)
    summary = _edited(summary, lambda text: large.get(text, text)) if large else summary
    cube = Cube.open(output.folder)
    add_earlier_products(summary, earlier, {layer.group for layer in cube.layers().values()}, cube.unfinished)
    details = {name: read_detail(output, name) for name in IMAGE_PRODUCTS if name in summary}
    write_report(output.folder, summary, details, tiles)
    write_item(output.folder, summary)
    write_json(output.folder / SUMMARY, summary, indent=1)
    return summary


def _edited(content: Any, edit: Callable[[str], str]) -> Any:
    """With `edit` applied to every text in it."""
    if isinstance(content, dict):
        return {key: _edited(value, edit) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_edited(value, edit) for value in content]
    return edit(content) if isinstance(content, str) else content
