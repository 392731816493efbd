"""Applies a rule set to the layers of a square window, and gives each cell its class.

The stages of a rule set have different cell sizes, so `sample` and `regrid` bring a raster from one cell size
to another. All rasters here are square and north-up, and every cell size divides their side.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lakeshore.kernels.coarsening import mean_by_area
from lakeshore.kernels.compiling import Array
from lakeshore.products.wetland.rules.conditions import fails, holds, names_in
from lakeshore.products.wetland.rules.ruleset import RuleSet, RuleStage


def classify(
    rules: RuleSet, layers: Mapping[str, Array], has_echo: Array, flown: Array, side: float
) -> Array:
    """Return the class code of each cell in a square of `side` metres.

    A cell without an echo gets the rules' `no_echo` class if it was flown, and otherwise 0.
    """
    cells = round(side / rules.cell)
    codes = decide(rules, stage_values(rules, layers, side), rules.thresholds, lambda raw: sample(raw, cells))
    no_echo = sample((flown != 0) * np.uint8(rules.classes[rules.no_echo].code), cells)
    return _overlaid(no_echo, codes, sample(has_echo, cells))


def averaged(rules: RuleSet, layers: Mapping[str, Array], side: float) -> dict[str, Array]:
    """Return the layers, with those listed under the rules' `average` averaged to their coarser cells."""
    coarse = rules.average.keys() & layers.keys()
    return {**layers, **{name: regrid(layers[name], round(side / rules.average[name])) for name in coarse}}


def stage_values(rules: RuleSet, layers: Mapping[str, Array], side: float) -> list[dict[str, Array]]:
    """For each stage of the rules, the layers that it reads, brought to its cell size."""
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
    """Run the stages in their order, and return class codes. `values` has the layers of each stage.

    `to_map` brings a stage's cells to those of the map. A threshold may be a column of values, which are then
    all tried at once.
    """
    codes = np.zeros((), np.uint8)
    for stage, layers in zip(rules.stages, values, strict=True):
        parent = codes == (0 if stage.refines is None else rules.classes[stage.refines].code)
        if parent.any():
            decided = _decide(rules, stage, {**thresholds, **layers})
            codes = _overlaid(codes, to_map(decided) if decided.ndim else decided, parent)
    return codes


def _decide(rules: RuleSet, stage: RuleStage, values: Mapping[str, Any]) -> Array:
    """The class code that one stage gives each cell."""
    return _choose(
        stage, values, [0 if key is None else rules.codes[key] for key in outcomes(stage)], np.uint8
    )


def outcomes(stage: RuleStage) -> list[str | None]:
    """The classes that a stage can give: each rule's, then `otherwise`, and last the one that it refines."""
    return [*(rule.gives for rule in stage.rules), stage.otherwise, stage.refines]


def deciding_rule(stage: RuleStage, values: Mapping[str, Any]) -> int:
    """For the values of one cell, the index of its class among the stage's `outcomes`."""
    return int(_choose(stage, values, range(len(stage.rules) + 2), np.uint16))


def _choose(stage: RuleStage, values: Mapping[str, Any], codes: Sequence[int], dtype: Any) -> Array:
    """For each cell the code of its outcome. The first rule that holds wins.

    Where a missing value leaves a rule open, the first stage goes on to the next rule, and a later stage
    leaves the cell in the class that it was to refine.
    """
    *of_rules, otherwise, unrefined = map(dtype, codes)
    names = {name for rule in stage.rules for name in names_in(rule.when)}.union(stage.needs)
    chosen = np.full(np.broadcast_shapes(*(np.shape(values[name]) for name in names)), otherwise, dtype)
    for rule, code in zip(stage.rules[::-1], of_rules[::-1], strict=True):
        if stage.refines is not None:
            chosen = _overlaid(chosen, unrefined, ~fails(rule.when, values))
        chosen = _overlaid(chosen, code, holds(rule.when, values))
    for name in stage.needs:
        chosen = _overlaid(chosen, unrefined, np.isnan(values[name]))
    return chosen


def _overlaid(codes: Array, others: Any, where: Array) -> Array:
    """`np.where(where, others, codes)` without its branch for each cell, which takes ten times as long."""
    return codes ^ (codes ^ others) * np.asarray(where).view(np.uint8)


def sample(values: Array, cells: int) -> Array:
    """Resample a raster to `cells` × `cells`, taking the value under each new cell's centre.

    A centre on an edge takes the cell north or east of it.
    """
    if cells == len(values):
        return values
    under = (2 * np.arange(cells) + 1) * len(values) // (2 * cells)
    return values.take(under, axis=1).take(len(values) - 1 - under[::-1], axis=0)


def regrid(values: Array, cells: int) -> Array:
    """Resample a raster to `cells` × `cells`.

    Finer cells are sampled. Coarser cells take the mean, by area, of the values that are not missing.
    """
    return (
        sample(values, cells) if cells >= len(values) else mean_by_area(np.ascontiguousarray(values), cells)
    )
