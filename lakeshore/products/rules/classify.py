"""A rule set applied to the layers of one square."""

from collections.abc import Mapping

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.rules.conditions import judge
from lakeshore.products.rules.regrid import regrid, sample
from lakeshore.products.rules.ruleset import RuleSet, RuleStage


def classify(
    rules: RuleSet, layers: Mapping[str, Array], answered: Array, flown: Array, side: float
) -> Array:
    """Class codes for a square of `side` metres, and 0 where it is neither `answered` nor `flown`."""
    values = dict(layers)
    for name in rules.average.keys() & values.keys():
        values[name] = regrid(values[name], round(side / rules.average[name]))
    cells = round(side / rules.cell)
    codes = sample(_decide(rules, rules.stages[0], values, side), cells)
    for stage in rules.stages[1:]:
        parent = codes == rules.classes[str(stage.refines)].code
        if parent.any():
            codes = np.where(parent, sample(_decide(rules, stage, values, side), cells), codes)
    silent = np.where(sample(flown, cells), np.uint8(rules.classes[rules.no_echo].code), np.uint8(0))
    return np.where(sample(answered, cells), codes, silent)


def _decide(rules: RuleSet, stage: RuleStage, layers: Mapping[str, Array], side: float) -> Array:
    """The first rule that holds wins.

    Where a missing value leaves a rule open, the first stage goes on to the next rule, and a later stage
    leaves the cell in the class that it was to refine.
    """
    cells = round(side / stage.cell)
    values = {name: regrid(layers[name], cells) for name in rules.layers_of(stage)}
    codes = np.full((cells, cells), rules.classes[stage.otherwise].code, np.uint8)
    unrefined = np.uint8(0 if stage.refines is None else rules.classes[stage.refines].code)
    for rule in reversed(stage.rules):
        holds, fails = judge(rule.when, {**rules.thresholds, **values})
        if unrefined:
            np.copyto(codes, unrefined, where=~fails)
        np.copyto(codes, np.uint8(rules.classes[rule.gives].code), where=holds)
    for name in stage.needs:
        codes[np.isnan(values[name])] = unrefined
    return codes
