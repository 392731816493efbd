"""Fits a rule set to field plots, cross-validates it and writes it to a file, for `lakeshore tune`.

The fit either moves the thresholds of existing rules (`thresholds`) or learns a new tree (`tree`).
Cross-validation holds out whole plots: neighbouring cells are alike, so a plot is never used both to fit and
to test.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lakeshore.accuracy.signatures import plot_weights
from lakeshore.engine.progress import Progress
from lakeshore.errors import LakeshoreError, remarks_on
from lakeshore.io.overwriting import check_new, write_new
from lakeshore.io.vectors.plots import PlotFile, class_codes
from lakeshore.kernels.compiling import Array
from lakeshore.products.wetland.layers import SHARES
from lakeshore.products.wetland.presets import read_rules
from lakeshore.products.wetland.report import tuning_lines
from lakeshore.products.wetland.rules.classify import decide, stage_values
from lakeshore.products.wetland.rules.conditions import holds, names_in
from lakeshore.products.wetland.rules.ruleset import RuleSet
from lakeshore.products.wetland.rules.writing import rules_text
from lakeshore.products.wetland.tuning import tree
from lakeshore.products.wetland.tuning.plots import Examples, PlotCells, PlotsOnMap, source_of
from lakeshore.products.wetland.tuning.thresholds import fit_thresholds, is_evidenced

TUNING_VERSION = 1

FitRules = Callable[[Array], RuleSet]  # fits rules to the cells that a mask selects
NEIGHBOURS = 2.5  # metres; plots that are nearer may share a cell, and are held out together
NEVER = -1  # the fold of a plot that is never held out


@dataclass(frozen=True)
class TuningMethod:
    """How to fit the rules, and how to cross-validate them."""

    rules: Path | None = None  # to start from; None for those of the run
    leaves: int | None = None  # of a tree to learn; None to fit thresholds
    folds: int = 5
    seed: int = 0


def tune(
    folder: Path, file: PlotFile, destination: Path, method: TuningMethod, progress: Progress
) -> dict[str, Any]:
    """Fit rules to the plots on the run in `folder`, write them to `destination`, and return the record."""
    check_new(destination)
    on_map = PlotsOnMap.open(folder, file)
    base = _base_rules(on_map, method)
    cure = ", or add the class to a rule set and pass that with --rules"
    named = class_codes(on_map.plots, base.names, file, base.codes, cure)
    plot_codes = np.array([named[plot.name] for plot in on_map.plots])
    cells = on_map.cells(on_map.layers(), min(base.cell, tree.CELL) if method.leaves else base.cell, base)
    plots, codes = cells.plots, plot_codes[cells.plots]
    used = np.unique(plots)
    if len(np.unique(codes[cells.has_echo])) < 2:
        raise LakeshoreError(
            f"{file.vectors.path} has plots with echoes of one class at most. Tuning needs two."
        )
    if method.leaves:
        fit = _tree_fit(base, cells, codes, method.leaves, on_map.informative_layers())
    else:
        fit = _threshold_fit(base, cells, codes)

    folds = np.full(len(on_map.plots), NEVER)
    folds[used] = assign_folds(
        [on_map.plots[i].shape for i in used], plot_codes[used], method.folds, method.seed
    )
    tested = folds[plots] != NEVER
    held_out = np.zeros(len(plots), bool)
    progress.start("Tuning", len(set(folds) | {NEVER}))
    for fold in np.unique(folds[folds != NEVER]):
        in_fold = folds[plots] == fold
        held_out[in_fold] = _correct_cells(fit(~in_fold), cells, codes)[in_fold]
        progress.advance(1)
    reach = np.array([-1, -1, 1, 1]) * NEIGHBOURS / 2
    boxes = map(tuple, (shapely.bounds([on_map.plots[i].shape for i in used]) + reach).round(1).tolist())
    tuned_on = list(dict.fromkeys([*(() if method.leaves else base.tuned_on), *boxes]))
    tuned = fit(np.ones(len(plots), bool))
    tuned = tuned.model_copy(update={"wavelength": on_map.wavelength, "tuned_on": tuned_on})

    scores = {
        "before": _correct_cells(base, cells, codes),
        "cross_validated": held_out,
        "fitted": _correct_cells(tuned, cells, codes),
    }
    shares = {
        name: accuracy_by_class(right[tested], plots[tested], codes[tested]) for name, right in scores.items()
    }
    counts = {int(code): int((plot_codes[used] == code).sum()) for code in np.unique(codes)}
    record: dict[str, Any] = {
        "format_version": TUNING_VERSION,
        "simulated": on_map.simulated,
        "method": "tree" if method.leaves else "thresholds",
        "plots": len(used),
        "folds": len(set(folds) - {NEVER}),
        "accuracy": {
            name: float(np.mean(list(share.values()))) if share else None for name, share in shares.items()
        },
        "classes": [
            {"name": base.names[code], "plots": count}
            | {name: share.get(code) for name, share in shares.items()}
            for code, count in counts.items()
        ],
        "thresholds": tuned.thresholds,
        "warnings": [*on_map.remarks.warnings, *_warnings(base, tuned, counts, shares, method)],
        "failures": on_map.remarks.failures(),
        "left_out": on_map.remarks.left_out,
    }
    heading = [f"Written by `lakeshore tune`, from {file.vectors.path.name}.", *tuning_lines(record)]
    heading += [*record["warnings"], *(f"Left out: {text}" for text in record["failures"])]
    write_new(destination, rules_text(tuned, heading, {} if method.leaves else _changes(base, tuned, codes)))
    return record


def _base_rules(on_map: PlotsOnMap, method: TuningMethod) -> RuleSet:
    of_run = on_map.rules
    rules = read_rules(method.rules) if method.rules else of_run
    if rules.density != of_run.density:
        raise LakeshoreError(
            f"{method.rules} has the density {rules.density}, and the run's layers were computed for "
            f"{of_run.density}. Run with these rules first."
        )
    if missing := [name for name in rules.layers if name not in on_map.layers()]:
        raise LakeshoreError(
            f"{method.rules} reads '{missing[0]}', which the run lacks. "
            f"Run with {source_of(missing[0])} first."
        )
    if not method.leaves and not rules.thresholds:
        raise LakeshoreError(
            "The rule set names no threshold to fit. Name some under 'thresholds', or pass --tree."
        )
    return rules


def _threshold_fit(base: RuleSet, cells: PlotCells, codes: Array) -> FitRules:
    examples = Examples(cells.values(partial(stage_values, base)), cells.plots, codes)
    for stage, values in zip(base.stages, examples.values, strict=True):
        parent = base.codes.get(str(stage.refines), 0)
        divided = (base.includes[parent, codes] & (codes != parent)).any()
        if divided and (absent := [name for name in stage.needs if np.isnan(values[name]).all()]):
            raise LakeshoreError(
                f"The stage '{stage.name}' needs {absent[0]}, and no plot has any. Add calibration to the "
                "run, or pass --tree to learn rules from the other layers."
            )
    return lambda chosen: fit_thresholds(base, examples.only(chosen & cells.has_echo))


def _tree_fit(
    base: RuleSet, cells: PlotCells, codes: Array, leaves: int, layers: Collection[str]
) -> FitRules:
    found = cells.at_cell_size(base, tree.CELL)
    values = {name: found[name] for name in layers if not np.isnan(found[name]).all()}
    examples, undecided = Examples([values], cells.plots, codes), cells.has_echo
    of_cover = [
        rule
        for rule in base.stages[0].rules
        if set(names_in(rule.when)) <= SHARES.keys() - base.thresholds.keys()
    ]
    for rule in of_cover:
        undecided = undecided & ~holds(rule.when, found)
    if not undecided.any():
        raise LakeshoreError(
            "The cover has no wetland in any plot. Pass --rules paper to learn rules without it."
        )

    def fit(chosen: Array) -> RuleSet:
        if not (usable := chosen & undecided).any():  # all the wetland is in the plots that are held out
            return base
        return tree.learn_tree(base, examples.only(usable), leaves, of_cover)

    return fit


def _correct_cells(rules: RuleSet, cells: PlotCells, codes: Array) -> Array:
    """Mark the cells to which the rules give their plot's class, or a subclass of it."""
    mapped = decide(rules, cells.values(partial(stage_values, rules)), rules.thresholds)
    return rules.includes[codes, np.where(cells.has_echo, mapped, rules.codes[rules.no_echo])]


def _changes(base: RuleSet, tuned: RuleSet, codes: Array) -> dict[str, str]:
    """The comment to write beside each threshold that has moved, or that no plot could test."""
    return {
        name: f"was {old:g}" if tuned.thresholds[name] != old else "kept: no plot of its class"
        for name, old in base.thresholds.items()
        if tuned.thresholds[name] != old or not is_evidenced(base, name, codes)
    }


def _warnings(
    base: RuleSet,
    tuned: RuleSet,
    counts: dict[int, int],
    shares: dict[str, dict[int, float]],
    method: TuningMethod,
) -> list[str]:
    untested = [code for code in counts if code not in shares["cross_validated"]]
    final = {code for code in base.names if base.includes[code].sum() == 1}
    unseen = [code for code in final if not base.includes[list(counts), code].any()]
    given = {
        tuned.codes[key]
        for s in tuned.stages
        for key in (tuned.no_echo, s.otherwise, *(r.gives for r in s.rules))
    }
    lists = {
        "Only one plot, so fitted to it but left out of the cross-validation. Add plots of": [
            code for code in untested if counts[code] == 1
        ],
        "All plots touch each other or a class's only plot, so left out of the cross-validation": [
            code for code in untested if counts[code] > 1
        ],
        f"No plot, so {'not in the tree' if method.leaves else 'their thresholds were kept'}": sorted(unseen),
        f"No rule gives them. {'Raise --leaves' if method.leaves else 'Add one, or pass --tree'} for": [
            code for code in counts if code not in given
        ],
    }
    warnings = remarks_on({text: [base.names[code] for code in codes] for text, codes in lists.items()}, 10)
    if sum(shares["cross_validated"].values()) < sum(shares["before"].values()):
        warnings.append("On plots held out, the new rules do worse than the old. Keep those, or add plots.")
    return warnings


def assign_folds(shapes: Sequence[Any], codes: Array, folds: int, seed: int) -> Array:
    """Give each plot a fold, spreading the plots of each class evenly over the folds.

    Plots within NEIGHBOURS of each other are one site, and share a fold. The only site of a class cannot be
    held out, and gets NEVER.
    """
    near = shapely.STRtree(shapes).query(shapes, "dwithin", NEIGHBOURS)
    count, sites = connected_components(coo_array((np.ones(near.shape[1]), near), (len(shapes),) * 2))
    _, classes = np.unique(codes, return_inverse=True)
    holds = np.zeros((count, classes.max() + 1), np.int64)
    holds[sites, classes] = 1
    lone = holds[:, holds.sum(axis=0) == 1].any(axis=1)
    assigned, fold_of = np.zeros((folds, holds.shape[1]), np.int64), np.full(count, NEVER)
    for site in np.random.default_rng(seed).permutation(np.flatnonzero(~lone)):
        fold_of[site] = np.lexsort([assigned.sum(axis=1), assigned @ holds[site]])[0]
        assigned[fold_of[site]] += holds[site]
    return fold_of[sites]


def accuracy_by_class(right: Array, plots: Array, codes: Array) -> dict[int, float]:
    """The share of each class's cells that are right, with every plot counting the same."""
    weights = plot_weights(plots, codes)
    return {
        int(code): float(np.average(right[codes == code], weights=weights[codes == code]))
        for code in np.unique(codes)
    }
