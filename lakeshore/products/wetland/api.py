"""The public functions of the wetland product: its preset rules, signatures and tuning."""

import os
from collections.abc import Sequence
from pathlib import Path

from lakeshore.errors import require_within
from lakeshore.io.overwriting import write_new
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.vectors.plots import PlotsArgument, plot_file
from lakeshore.products.wetland.presets import PRESET, find_rules
from lakeshore.products.wetland.report import signature_lines, tuning_lines
from lakeshore.products.wetland.tuning import fitting
from lakeshore.products.wetland.tuning.signatures import compute_signatures
from lakeshore.report.progress import showing_progress
from lakeshore.report.records import Fit, Record


def signatures(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike | None = None,
    *,
    layers: Sequence[str] = (),
    cell: float = 2.5,
) -> Record:
    """Show how the values of each wetland layer differ between field classes, and where to cut.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    plots
        Points or polygons with their class. A path, a DataFrame or a `Plots`.
    output
        The folder for the tables and histograms. By default "signatures" in that of the run.
    layers
        The names of the layers, such as "ndsm". By default those that `tune` learns a tree from.
    cell
        Metres. The layers are read as a stage of the rules with this cell size reads them.

    Returns
    -------
    Record
        For each layer the histogram of each class, and the best threshold between each pair of classes.

    Examples
    --------
    >>> record = lakeshore.signatures("shore", "shore/survey/plots.csv", layers=["ndsm"])
    >>> list(record.figures["layers"])
    ['ndsm']
    """
    record, folder = compute_signatures(
        locate(results), plot_file(plots), locate_optional(output), layers, cell
    )
    return Record(record, signature_lines(record), [folder / "signatures.png"])


def tune(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike = "tuned.yaml",
    *,
    rules: PathLike | None = None,
    leaves: int | None = None,
    folds: int = 5,
    seed: int = 0,
) -> Fit:
    """Fit the wetland rules to field plots, and cross-validate them by plot.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    plots
        Points or polygons with their class. A path, a DataFrame or a `Plots`.
    output
        The YAML file for the new rule set. It must not exist.
    rules
        A rule set to start from, or "paper". By default that of the run.
    leaves
        Learn a new decision tree with so many leaves, 2 to 40, instead of fitting the thresholds.
    folds
        The number of folds in the cross-validation.
    seed
        The seed of the draw that assigns plots to folds.

    Returns
    -------
    Fit
        `file` is the rule set, for ``products.wetland.rules`` in the next run. `figures` has its accuracy.

    Examples
    --------
    >>> fit = lakeshore.tune("shore", "shore/survey/plots.csv", folds=2)
    >>> fit.file.name, fit.figures["plots"]
    ('tuned.yaml', 80)
    """
    require_within(folds=(folds, 2, 100), leaves=(2 if leaves is None else leaves, 2, 40))
    method = fitting.TuningMethod(
        None if rules is None else find_rules(os.fspath(rules), Path.cwd()), leaves, folds, seed
    )
    with showing_progress() as progress:
        record = fitting.tune(locate(results), plot_file(plots), locate(output), method, progress)
    return Fit(record, tuning_lines(record), file=locate(output))


def write_rules(path: PathLike = "rules.yaml") -> None:
    """Write a copy of the preset wetland rules, for you to edit.

    Parameters
    ----------
    path
        The YAML file to write. It must not exist.

    Examples
    --------
    >>> lakeshore.write_rules("shore/mine.yaml")
    >>> forecast = lakeshore.plan("shore/catalog.yaml", settings={"products.wetland.rules": "mine.yaml"})
    """
    write_new(locate(path), PRESET.read_text(encoding="utf-8"))
