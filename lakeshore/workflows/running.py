"""A run from request to report."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lakeshore.catalog.request import Request
from lakeshore.engine.charts import run_chart
from lakeshore.engine.execution import execute
from lakeshore.engine.journal import Journal
from lakeshore.engine.progress import Progress
from lakeshore.errors import redact
from lakeshore.report.page import write_report
from lakeshore.report.stac import write_item
from lakeshore.report.summary import add_chart, add_points, begin_summary
from lakeshore.storage import locate, write_json
from lakeshore.workflows.checks import add_accuracy
from lakeshore.workflows.planning import planned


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
        seconds = {"scan": time.perf_counter() - clock}
        output, tile_size = plan.output, plan.choose_tile_size()
        used = {"output": str(output.folder), "reader": plan.reader, "workers": plan.pool.threads}
        settings = _edited(catalog.model_dump(mode="json"), redact) | used | {"tile_size": tile_size or None}
        summary: dict[str, Any] = begin_summary(settings, plan.warnings, began) | {
            "wavelengths": request.catalog.wavelengths
        }
        if plan.products:
            survey, calibrations = plan.calibrate(scratch, progress)
            seconds["calibration"] = time.perf_counter() - clock - seconds["scan"]
            outcome = execute(
                plan.pool,
                survey,
                plan.products,
                output,
                scratch,
                tile_size,
                plan.reader,
                progress,
                plan.area,
                catalog.scratch_limit and catalog.scratch_limit * 1e9,
            )
            seconds |= outcome.seconds
            add_points(summary, outcome, plan.products, calibrations)
        details, tiles = {}, outcome.tiles if plan.products else {}
        for chart in plan.charts:
            started = time.perf_counter()
            charted = run_chart(plan.pool, progress, output, scratch, chart)
            add_chart(summary, charted)
            details[chart.name] = charted.findings.detail
            seconds[chart.name] = time.perf_counter() - started
        if plan.checks:
            add_accuracy(summary, output.maps, plan.checks)
        seconds["total"] = time.perf_counter() - clock
        summary["timings"] = {step: round(value, 2) for step, value in seconds.items()}
        summary["status"] = "incomplete" if summary["failures"] else "complete"
        large = {f"maps/{file.stem}.tif": f"maps/{file.name}" for file in output.maps.glob("*.vrt")}
        summary["methods"] = _edited(summary["methods"], redact)
        summary = _edited(summary, lambda text: large.get(text, text)) if large else summary
        write_report(output.folder, summary, details, tiles)
        write_item(output.folder, summary)
        write_json(output.folder / "run.json", summary, indent=1)
        progress.failures = summary["failures"]
    return Result(output.folder, summary)


def _edited(content: Any, edit: Callable[[str], str]) -> Any:
    """With `edit` applied to every text in it."""
    if isinstance(content, dict):
        return {key: _edited(value, edit) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_edited(value, edit) for value in content]
    return edit(content) if isinstance(content, str) else content
