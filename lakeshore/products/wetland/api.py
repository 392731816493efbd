"""The public functions of the wetland product: its preset rules, signatures and tuning."""

from collections.abc import Sequence
from pathlib import Path

from lakeshore.errors import require_within
from lakeshore.io.storage import PathLike, locate, locate_optional, write_new
from lakeshore.io.vectors.plots import PlotsArgument, plot_file
from lakeshore.products.wetland.product import PRESET
from lakeshore.products.wetland.report import signature_lines, tuning_lines
from lakeshore.products.wetland.tuning import fitting
from lakeshore.products.wetland.tuning.signatures import study_signatures
from lakeshore.report.records import Fit, Record
from lakeshore.report.terminal import showing_progress


def signatures(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike | None = None,
    *,
    layers: Sequence[str] = (),
    cell: float = 2.5,
) -> Record:
    """Each layer's histograms by field class, how well it separates them, and where to cut."""
    record, folder = study_signatures(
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
    """Fit the wetland thresholds to plots, or with `leaves` learn a new tree, and cross-validate by plot."""
    require_within(folds=(folds, 2, 100), leaves=(2 if leaves is None else leaves, 2, 40))
    method = fitting.TuningMethod(locate_optional(rules), leaves, folds, seed)
    with showing_progress() as progress:
        record = fitting.tune(locate(results), plot_file(plots), locate(output), method, progress)
    return Fit(record, tuning_lines(record), file=locate(output))


def write_rules(path: PathLike = "rules.yaml") -> None:
    """Write a copy of the preset wetland rules, for you to edit."""
    write_new(Path(path), PRESET.read_text(encoding="utf-8"))
