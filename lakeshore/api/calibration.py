"""Fits the calibration without mapping anything. A later run takes it from the same output folder."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from lakeshore.api.planning import planned
from lakeshore.api.requests import Request
from lakeshore.calibration.advice import advise, left_out
from lakeshore.config.schema import Calibration
from lakeshore.engine.calibration import calibrate
from lakeshore.engine.point_run import PointPlan
from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import on_disk
from lakeshore.report.calibration import write_calibration

CALIBRATION_VERSION = 1


def calibrate_request(request: Request, progress: Progress) -> tuple[dict[str, Any], Path]:
    """Fit the calibration, and return its record and the folder of its files."""
    catalog, origin = request.catalog, request.context.origin
    if not catalog.points:
        raise LakeshoreError(f"{origin} has no points to calibrate. Add them.")
    request = request.with_keys(images=[], products={"wetland": request.context.listed.get("wetland")})
    if not catalog.calibrates:
        if any(catalog.sensing(number).reflectance for number in range(len(catalog.points))):
            raise LakeshoreError(f"{origin} sets 'reflectance'. Replace it with 'calibration' to calibrate.")
        request = request.with_keys(calibration=Calibration.model_validate({}))
    with planned(request, progress, "calibration") as plan, plan.output.claim() as scratch:
        runner = StageRunner(plan.connect(), progress, plan.output, scratch)
        points = cast(PointPlan, plan.points)
        earlier = InputHistory.read(plan.output)
        survey, fits = calibrate(
            runner, points.survey, plan.setups, earlier, points.reader, cache_spans=False
        )
        warnings = [*plan.warnings, *(text for fit in fits for text in advise(fit))]
        warnings += [
            f"Without {fit['section']}.reference there is a range-normalised amplitude, but no reflectance."
            for fit in fits
            if fit["constant"] is None
        ]
        record = {
            "format_version": CALIBRATION_VERSION,
            "simulated": any(source.simulated for source in survey.sources),
            "calibration": fits,
            "warnings": warnings,
            "failures": [*survey.unreadable.values(), *(text for fit in fits for text in left_out(fit))],
        }
        tracks = {
            source.entry: radiometry.track
            for source in survey.sources
            if (radiometry := source.conversion.radiometry)
        }
        folder = plan.output.folder / "calibration"
        write_calibration(
            folder, record, [np.load(on_disk(tracks[fit["entries"][0]]), mmap_mode="r") for fit in fits]
        )
    return record, folder
