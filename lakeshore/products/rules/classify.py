"""A rule set applied to the layers of one square."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.rules.conditions import fails, holds, names_in
from lakeshore.products.rules.regrid import regrid, sample
from lakeshore.products.rules.ruleset import RuleSet, RuleStage


def classify(
    rules: RuleSet, layers: Mapping[str, Array], answered: Array, flown: Array, side: float
) -> Array:
    """Class codes for a square of `side` metres, and 0 where it is neither `answered` nor `flown`."""
    cells = round(side / rules.cell)
    codes = decide(rules, stage_values(rules, layers, side), rules.thresholds, lambda own: sample(own, cells))
    silent = sample((flown != 0) * np.uint8(rules.classes[rules.no_echo].code), cells)
    return _overlaid(silent, codes, sample(answered, cells))


def averaged(rules: RuleSet, layers: Mapping[str, Array], side: float) -> dict[str, Array]:
    coarse = rules.average.keys() & layers.keys()
    return {**layers, **{name: regrid(layers[name], round(side / rules.average[name])) for name in coarse}}


def stage_values(rules: RuleSet, layers: Mapping[str, Array], side: float) -> list[dict[str, Array]]:
    """The layers as each stage reads them, on its own cells."""
    values = averaged(rules, layers, side)
    return [
        {name: regrid(values[name], round(side / stage.cell)) for name in rules.layers_of(stage)}
        for stage in rules.stages
    ]


def decide(
    rules: RuleSet,
    values: Sequence[Mapping[str, Array]],
    thresholds: Mapping[str, Any],
    to_map: Callable[[Array], Array] = np.asarray,
) -> Array:
    """`to_map` brings a stage's cells to the map's. A threshold may be a column of values to try at once."""
    codes = np.zeros((), np.uint8)
    for stage, own in zip(rules.stages, values, strict=True):
        parent = codes == (0 if stage.refines is None else rules.classes[stage.refines].code)
        if parent.any():
            decided = _decide(rules, stage, {**thresholds, **own})
            codes = _overlaid(codes, to_map(decided) if decided.ndim else decided, parent)
    return codes


def _decide(rules: RuleSet, stage: RuleStage, values: Mapping[str, Any]) -> Array:
    """The first rule that holds wins.

    Where a missing value leaves a rule open, the first stage goes on to the next rule, and a later stage
    leaves the cell in the class that it was to refine.
    """
    names = {name for rule in stage.rules for name in names_in(rule.when)}.union(stage.needs)
    shape = np.broadcast_shapes(*(np.shape(values[name]) for name in names))
    codes = np.full(shape, rules.classes[stage.otherwise].code, np.uint8)
    unrefined = np.uint8(0 if stage.refines is None else rules.classes[stage.refines].code)
    for rule in reversed(stage.rules):
        if unrefined:
            codes = _overlaid(codes, unrefined, ~fails(rule.when, values))
        codes = _overlaid(codes, np.uint8(rules.classes[rule.gives].code), holds(rule.when, values))
    for name in stage.needs:
        codes = _overlaid(codes, unrefined, np.isnan(values[name]))
    return codes


def _overlaid(codes: Array, others: Any, where: Array) -> Array:
    """`np.where(where, others, codes)` without its branch for each cell, which takes ten times as long."""
    return codes ^ (codes ^ others) * np.asarray(where).view(np.uint8)
