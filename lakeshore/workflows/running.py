"""A run from request to report."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lakeshore.catalog.request import Request
from lakeshore.engine.execution import execute
from lakeshore.engine.progress import Progress
from lakeshore.report.page import write_report
from lakeshore.report.summary import summarise
from lakeshore.storage import write_json
from lakeshore.workflows.planning import planned


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]  # as in run.json


def run(request: Request, progress: Progress) -> Result:
    began, clock = datetime.now(UTC), time.perf_counter()
    with planned(request, progress) as plan, plan.output.claim() as scratch:
        seconds = {"scan": time.perf_counter() - clock}
        output, tile_size = plan.output, plan.choose_tile_size()
        survey, calibrations = plan.calibrate(scratch, progress)
        seconds["calibration"] = time.perf_counter() - clock - seconds["scan"]
        outcome = execute(plan.pool, survey, plan.products, output, scratch, tile_size, plan.reader, progress)
        seconds |= outcome.seconds | {"total": time.perf_counter() - clock}
        used = {"output": str(output.folder), "reader": plan.reader, "workers": plan.pool.threads}
        settings = request.catalog.model_dump(mode="json") | used | {"tile_size": tile_size}
        summary = summarise(outcome, plan.products, calibrations, settings, plan.warnings, began, seconds)
        summary["wavelengths"] = request.catalog.wavelengths
        write_report(output.folder, summary)
        write_json(output.folder / "run.json", summary, indent=1)
    return Result(output.folder, summary)
