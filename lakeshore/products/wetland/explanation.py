"""Applies the wetland rules again to a small part of a finished run, from its stored layers.

`why` follows one place through the stages of the rules, and tells why it has its class. `classify_part` maps
a window with other thresholds, so that a user can try them without a new run.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lakeshore.config.documents import validate
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.io.cube.mosaic import in_area
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import PathLike, locate
from lakeshore.io.summary import read_summary
from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.explanation import explain, has_cover
from lakeshore.products.wetland.layers import RULE_LAYERS, read_inputs, reads_cover
from lakeshore.products.wetland.product import CLASSES
from lakeshore.products.wetland.rules.classify import classify, deciding_rule, outcomes, sample, stage_values
from lakeshore.products.wetland.rules.conditions import names_in
from lakeshore.products.wetland.rules.ruleset import RuleSet, RuleStage

_NOT_MAPPED = "It was not flown, or its file or tile failed."
_OUTSIDE_AREA = "It lies outside the area of the run."
_WIDEST = 3000  # metres; the widest window on which thresholds can be tried
_UNITS = {name: layer.unit for name, layer in RULE_LAYERS.items() if layer.unit != "1"}
_UNITS |= dict.fromkeys(("top", "stands_out", "above_water", "from_buildings"), "m")  # of the cover's `Signs`


@dataclass(frozen=True)
class Step:
    """What one stage of the rules decided at one place, and from which values."""

    stage: str
    gives: str
    rule: str | None  # the condition that held; None when none did
    values: dict[str, float]  # of every layer that the stage reads; NaN for a missing one
    thresholds: dict[str, float]  # those that the rule names

    def __str__(self) -> str:
        values = ", ".join(_with_unit(name, value) for name, value in self.values.items())
        limits = ", ".join(f"{name} = {value:g}" for name, value in self.thresholds.items())
        missing = " or lacks a value" * any(map(np.isnan, self.values.values()))
        lines = [
            f"{self.stage}: {self.gives}, since {self.rule or f'every rule fails{missing}'}",
            f"  saw {values}",
        ]
        return "\n".join([*lines, *([f"  with {limits}"] if limits else [])])


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why a place has its class on the wetland map."""

    name: str | None  # None for nodata
    steps: list[Step]
    remark: str | None
    cover: Step | None = None  # why it has the cover that the rules have read

    def __repr__(self) -> str:
        return "\n".join(
            map(str, filter(None, [self.name or "No data", self.cover, *self.steps, self.remark]))
        )


def rules_of(cube: Cube) -> RuleSet:
    """Read the rule set that made a cube's wetland map from run.json."""
    if not (run := read_summary(cube.require_complete("wetland").path.parent)):
        raise LakeshoreError(f"{cube.path.parent} has no run.json. Repeat the run that wrote it.")
    if "wetland" not in run["methods"]:
        raise LakeshoreError(f"{cube.path.parent} holds no wetland map. Run that product first.")
    return validate(RuleSet, run["methods"]["wetland"]["rules"], "run.json")


def why(results: PathLike, x: float, y: float) -> Explanation:
    """Follow one place of a run through the stages of its rules."""
    cube = Cube.open(locate(results)).require_complete()
    cover_alone = has_cover(cube) and CLASSES not in cube.layers()
    rules, product = (None, "cover") if cover_alone else (rules_of(cube), "wetland")
    west, south, east, north = cube.bounds_of(product)
    if not (west <= x < east and south <= y < north):
        raise LakeshoreError(
            f"({x:.10g}, {y:.10g}) is outside the map, which spans x {west:.0f} to {east:.0f} and "
            f"y {south:.0f} to {north:.0f}. Give a place in the map's CRS."
        )
    if rules is None:
        if not in_area(cube, product, RasterGrid.around(Bounds(x, y, x, y).cells(1), 1)).item():
            return Explanation(None, [], _OUTSIDE_AREA)
        step = _cover_step(cube, x, y)
        return Explanation(step.gives, [], None, step) if step else Explanation(None, [], _NOT_MAPPED)
    block, cells = Bounds(x, y, x, y).cells(BLOCK), round(BLOCK / rules.cell)
    place = cells - 1 - int((y - block.south) / rules.cell), int((x - block.west) / rules.cell)

    def here(values: Array) -> float:
        return sample(values, cells)[place].item()

    if not here(in_area(cube, "wetland", RasterGrid.around(block, rules.cell))):
        return Explanation(None, [], _OUTSIDE_AREA)
    layers, has_echo, flown = _inputs(cube, rules, block)
    steps, key = [], None
    for stage, values in zip(rules.stages, stage_values(rules, layers, BLOCK), strict=True):
        if here(has_echo) and stage.refines == key:
            key, step = _step(rules, stage, {name: here(raster) for name, raster in values.items()})
            steps.append(step)
    remark = None
    if not here(has_echo):
        key = rules.no_echo if here(flown) else None
        remark = "It was flown, and gave no echo." if key else _NOT_MAPPED
    mapped = int(here(cube.read_box(cube.layer(CLASSES), block)))
    if mapped != (rules.codes[key] if key else 0):
        remark = "A mask or the smoothing has overruled the rules."
    return Explanation(
        rules.names.get(mapped), steps, remark, _cover_step(cube, x, y) if reads_cover(rules) else None
    )


def classify_part(cube: Cube, part: RasterGrid, *rule_sets: RuleSet) -> list[Array]:
    """Classify `part` once with each rule set, without masks and smoothing.

    The rule sets may differ only in their thresholds.
    """
    box = part.bounds.grown(-1e-3).cells(BLOCK)
    if (side := max(box.width, box.height)) > _WIDEST:
        raise LakeshoreError(
            f"A trial spans up to {_WIDEST:,} m, and this one {side:,.0f}. Give smaller bounds."
        )
    square = Bounds(box.west, box.north - side, box.west + side, box.north)
    inputs, inside = _inputs(cube, rule_sets[0], square), RasterGrid.around(square, part.cell).slices(part)
    shown = in_area(cube, "wetland", part)
    return [classify(rules, *inputs, side)[inside] * shown for rules in rule_sets]


def _inputs(cube: Cube, rules: RuleSet, box: Bounds) -> tuple[dict[str, Array], Array, Array]:
    """Read the layers that the rules need, where there is an echo, and where the survey was flown."""
    return read_inputs(rules, cache(lambda layer: cube.read_box(layer, box)))


def _with_unit(name: str, value: float) -> str:
    if np.isnan(value):
        return f"{name} has no value"
    return f"{name} = {value:.4g} {_UNITS.get(name, '')}".rstrip()


def _cover_step(cube: Cube, x: float, y: float) -> Step | None:
    reasons = explain(cube, x, y)
    return reasons and Step("cover", reasons.name, reasons.reason, reasons.values, {})


def _step(rules: RuleSet, stage: RuleStage, values: dict[str, float]) -> tuple[str, Step]:
    number = deciding_rule(stage, rules.thresholds | values)
    key = str(outcomes(stage)[number])
    fired = " ".join(stage.rules[number].when.split()) if number < len(stage.rules) else None
    limits = {
        name: rules.thresholds[name] for name in (names_in(fired) if fired else ()) if name not in values
    }
    return key, Step(stage.name, rules.classes[key].name, fired, values, limits)
