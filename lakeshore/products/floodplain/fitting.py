"""Fits regressions of herb height and density to field plots, for `lakeshore herb-fit`.

The measurements from the field are regressed on the lidar statistics of their plots, once for each way of
labelling points as vegetation (sections 2.4 and 3 of the paper).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.regression import compare_surveys, figures
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.overwriting import claim_folder
from lakeshore.io.storage import write_json
from lakeshore.io.tables import find_column, is_missing, write_csv
from lakeshore.io.units import length_in, per_metre_in
from lakeshore.io.vectors.features import Features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.plots import Remarks
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.herbs import LABELLINGS, STATISTICS
from lakeshore.products.floodplain.field_plots import KINDS, Measured, measure_plots, open_plots
from lakeshore.products.floodplain.measuring import HERBS
from lakeshore.products.floodplain.models import HerbModel, Regression
from lakeshore.products.floodplain.report import draw_correlations, draw_labelling, draw_regressions
from lakeshore.products.workers import Workers

FIT_VERSION = 1
LEAST_PLOTS = 8
COMPARED = "inflection_d95"  # the statistic of the paper's t-tests
_NAMES = {
    "height": ("height", "vegetation height", "herb height", "hv"),
    "density": ("density", "vegetation density", "herb density", "dv"),
}
_LARGEST = {
    "height": (5.0, "metres. If they are centimetres, say so in the column's name, as in 'Height (cm)'"),
    "density": (10.0, "stems/m2 times their diameter in metres"),
}
_PREDICTORS = {"height": STATISTICS, "density": ("pi",)}


@dataclass(frozen=True)
class FieldFile:
    """A file of field plots, and the columns that hold their measured height and density."""

    vectors: VectorFile
    radius: float = 0.0
    height: str | None = None  # the names of the columns
    density: str | None = None


def fit_herbs(
    folders: Sequence[Path], file: FieldFile, labelling: str | None, destination: Path, workers: Workers
) -> dict[str, Any]:
    """Fit the regressions, write the model, tables and figures to `destination`, and return the record.

    The saved model is that of the first run in `folders`. The other runs are compared with it.
    """
    claim_folder(destination, "fit.json")
    plots = open_plots(folders[0], file.vectors)[2]
    observed, remarks = {"height": _measurements(plots, "height", file.height)}, Remarks(list(plots.notes))
    if file.density or find_column(plots.columns, _NAMES["density"]):
        observed["density"] = _measurements(plots, "density", file.density)
    else:
        remarks.warnings.append(f"{plots.path} has no column 'density', so only the height is fitted.")
    surveys = {str(folder): measure_plots(folder, file.vectors, file.radius, workers) for folder in folders}
    _note_left_out(plots.labels, observed["height"], surveys.values(), remarks)
    fits = {
        name: {quantity: _fit(name, run, quantity, values) for quantity, values in observed.items()}
        for name, run in surveys.items()
    }
    name, first = next(iter(surveys.items()))
    chosen = _choose_labellings(fits[name], labelling, remarks)
    compared = {
        name: np.where(_usable(run, observed["height"]), run.statistics[COMPARED], np.nan)
        for name, run in surveys.items()
        if "inflection" in fits[name]["height"]
    }
    record = {
        "format_version": FIT_VERSION,
        "simulated": any(run.simulated for run in surveys.values()),
        "surveys": fits,
        "chosen": chosen,
        "tests": [
            {"surveys": [a, b]} | compare_surveys(compared[a], compared[b], observed["height"])
            for a, b in combinations(compared, 2)
        ],
        "warnings": remarks.warnings,
        "failures": remarks.failures(),
    }
    saved = {
        q: Regression(**{key: fits[name][q][way][key] for key in Regression.model_fields})
        for q, way in chosen.items()
    }
    measuring = first.settings.measuring
    model = HerbModel(
        height=saved["height"], density=saved.get("density"), measuring=measuring, simulated=first.simulated
    )
    write_json(destination / "fit.json", record, indent=1)
    write_json(destination / "model.json", model.model_dump(exclude_none=True), indent=1)
    write_csv(destination / "plots.csv", first.rows())
    _draw(destination, record, first, observed["height"])
    return record


def _measurements(plots: Features, quantity: str, column: str | None) -> Array:
    """Read and check each plot's measured height or density. It is NaN where the file has none."""
    name = plots.column_name([column] if column else _NAMES[quantity], f"--{quantity}-column")
    read = length_in if quantity == "height" else per_metre_in
    values = np.array(
        [
            np.nan if is_missing(text) else read(text, name, f"{plots.path}, {quantity} of {label}")
            for text, label in zip(plots.columns[name], plots.labels, strict=True)
        ]
    )
    largest, unit = _LARGEST[quantity]
    if (wrong := (values < 0) | (values > largest)).any():
        raise LakeshoreError(
            f"{plots.path}: the {quantity} of {name_some(np.array(plots.labels)[wrong])} is not from 0 to "
            f"{largest:g} (the first is {values[wrong][0]:g}). Give {unit}."
        )
    return values


def _usable(measured: Measured, observed: Array) -> Array:
    """Mark the plots that have herbs and a measurement from the field."""
    return (measured.kinds == HERBS) & ~np.isnan(observed)


def _note_left_out(labels: list[str], heights: Array, surveys: Iterable[Measured], remarks: Remarks) -> None:
    """Note each plot that has herbs in no survey, or no measured height."""
    for label, height, *kinds in zip(labels, heights, *(run.kinds for run in surveys), strict=True):
        if HERBS not in kinds:
            remarks.left_out[f"left out as '{KINDS[max(kinds)]}'"].append(label)
        elif math.isnan(height):
            remarks.left_out["without a height"].append(label)


def _choose_labellings(fits: dict[str, Any], labelling: str | None, remarks: Remarks) -> dict[str, str]:
    """For each quantity, the labelling that was asked for, or that with the least cross-validated error."""
    chosen = {}
    for quantity, ways in fits.items():
        errors = {way: ways[way]["fit"]["cross_validated_error"] for way in ways if labelling in (None, way)}
        if errors:
            chosen[quantity] = min(errors, key=errors.__getitem__)
        elif quantity == "height":
            raise LakeshoreError(
                f"The {labelling} labelling fails in too many plots. Give another --labelling."
            )
        else:
            remarks.warnings.append(
                f"Under {LEAST_PLOTS} plots have a density to fit, so only the height is fitted."
            )
    return chosen


def _fit(survey: str, measured: Measured, quantity: str, observed: Array) -> dict[str, dict[str, Any]]:
    """Fit one regression for each labelling that succeeds in enough plots."""
    fits, usable = {}, _usable(measured, observed)
    for way in LABELLINGS:
        table = {f"{way}_{name}": measured.statistics[f"{way}_{name}"] for name in _PREDICTORS[quantity]}
        complete = usable & np.isfinite(list(table.values())).all(axis=0)
        if complete.sum() < LEAST_PLOTS or np.ptp(observed[complete]) == 0:
            continue
        table, values = {name: column[complete] for name, column in table.items()}, observed[complete]
        line, fit = figures(table, values)
        fits[way] = {
            "intercept": float(line.coefficients[0]),
            "terms": dict(zip(line.names, line.coefficients[1:].tolist(), strict=True)),
            "valid": [float(values.min()), float(values.max())],
            "fit": fit,
            "correlations": {
                name.partition("_")[2]: float(np.corrcoef(column, values)[0, 1]) if np.ptp(column) else None
                for name, column in table.items()
            },
            "observed": values.tolist(),
            "predicted": line.predict(table).tolist(),
        }
    if quantity == "height" and not fits:
        counts = ", ".join(
            f"{n} '{KINDS[kind]}'"
            for kind, n in zip(*np.unique(measured.kinds, return_counts=True), strict=True)
        )
        raise LakeshoreError(
            f"Too few plots: a regression needs {LEAST_PLOTS} with herbs of several heights, and {survey} "
            f"has {usable.sum()} with a height in {measured.plots.path} (of {counts}). Measure more, or "
            "check their places."
        )
    return fits


def _draw(folder: Path, record: dict[str, Any], measured: Measured, heights: Array) -> None:
    usable = np.flatnonzero(_usable(measured, heights))
    middle = usable[np.argsort(heights[usable])[len(usable) // 2]]
    draw_labelling(
        folder / "labelling.png",
        record,
        measured.plots.labels[middle],
        measured.heights[middle],
        measured.settings,
    )
    draw_correlations(folder / "correlations.png", record)
    for quantity in _NAMES:
        (folder / f"{quantity}.png").unlink(missing_ok=True)
        if quantity in record["chosen"]:
            draw_regressions(folder / f"{quantity}.png", record, quantity)
