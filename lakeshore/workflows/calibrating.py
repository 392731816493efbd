"""Calibration alone, to be looked at before a run. The run then takes it from the same folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration.advice import advise, left_out
from lakeshore.catalog.request import Request
from lakeshore.catalog.schema import Calibration
from lakeshore.engine.inputs import Inputs
from lakeshore.engine.progress import Progress
from lakeshore.errors import LakeshoreError
from lakeshore.report.calibration import write_calibration
from lakeshore.storage import on_disk
from lakeshore.workflows.planning import planned

CALIBRATION_VERSION = 1


def calibrate(request: Request, progress: Progress) -> tuple[dict[str, Any], Path]:
    """Return the record, and the folder that its files were written to."""
    if not request.catalog.points:
        raise LakeshoreError(f"{request.origin} has no points to calibrate. Add them.")
    points_alone = {"images": [], "products": {"wetland": request.listed.get("wetland")}}
    request = replace(request, catalog=request.catalog.model_copy(update=points_alone))
    if not request.catalog.calibrates:
        if any(request.catalog.sensing(i).reflectance for i in range(len(request.catalog.points))):
            raise LakeshoreError(
                f"{request.origin} sets 'reflectance'. Replace it with 'calibration' to calibrate."
            )
        defaults = {"calibration": Calibration.model_validate({})}
        request = replace(request, catalog=request.catalog.model_copy(update=defaults))
    with planned(request, progress, "calibration") as plan, plan.output.claim():
        survey, fits = plan.calibrate(Inputs.read(plan.output), None, progress)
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
            source.entry: own.positions.track
            for source in survey.sources
            if (own := source.conversion.radiometry)
        }
        folder = plan.output.folder / "calibration"
        write_calibration(
            folder, record, [np.load(on_disk(tracks[fit["entries"][0]]), mmap_mode="r") for fit in fits]
        )
    return record, folder
