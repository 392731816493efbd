"""Defines the file format of a rule set, and loads and checks such a file. docs/rules.md describes it."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from lakeshore.config.documents import Section, read_document, respell_keys, validate
from lakeshore.config.schema import Text, Wavelength
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.io.cube.layers import MapClass
from lakeshore.kernels.compiling import Array
from lakeshore.products.cells import CELL_SIZES, one_of
from lakeshore.products.wetland.rules.conditions import names_in, parse_condition

RULES_VERSION = 1


def _colour(text: Any) -> str:
    if not isinstance(text, str) or not re.fullmatch(r"#[0-9a-fA-F]{6}", text):
        raise ValueError('write a colour as "#rrggbb", with the quotes.')
    return text.lower()


def _condition(text: str) -> str:
    parse_condition(text)
    return text


def _one_line(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError("a name must be one line of plain text.")
    return text


RuleCell = Annotated[float, one_of(*CELL_SIZES)]


class RuleClass(Section):
    code: int = Field(ge=1, le=255)
    name: Annotated[Text, AfterValidator(_one_line)]
    colour: Annotated[Any, AfterValidator(_colour)]


class Rule(Section):
    """A condition, and the class of the cells where it holds."""

    gives: str = Field(alias="class")
    when: Annotated[str, AfterValidator(_condition)]


class RuleStage(Section):
    """One level of the tree: rules at one cell size. All but the first divide the class that they refine."""

    name: Text
    cell: RuleCell
    refines: str | None = None
    needs: list[str] = Field(default_factory=list)
    rules: list[Rule] = Field(max_length=500)
    otherwise: str


class RuleSet(Section):
    """A whole decision tree: its classes, its named thresholds and its stages."""

    version: int
    density: float | None = Field(ge=0.1, le=25)
    wavelength: Wavelength | None = None
    average: dict[str, RuleCell] = Field(default_factory=dict)
    no_echo: str
    classes: dict[str, RuleClass] = Field(min_length=1)
    thresholds: dict[str, float] = Field(default_factory=dict)
    stages: list[RuleStage] = Field(min_length=1, max_length=50)
    # The bounds of each plot that `tune` has fitted to, in the CRS of its map.
    tuned_on: list[tuple[float, float, float, float]] = Field(default_factory=list)

    @property
    def cell(self) -> float:
        """The cell size of the map in metres, which is that of the finest stage."""
        return min(stage.cell for stage in self.stages)

    @property
    def legend(self) -> tuple[MapClass, ...]:
        ordered = sorted(self.classes.values(), key=lambda item: item.code)
        return tuple(MapClass(item.code, item.name, item.colour) for item in ordered)

    @property
    def names(self) -> dict[int, str]:
        return {item.code: item.name for item in self.legend}

    @property
    def codes(self) -> dict[str, int]:
        return {key: item.code for key, item in self.classes.items()}

    @property
    def includes(self) -> Array:
        """A table by class code: [a, b] is true if b is a, or a class into which later stages divide a."""
        table = np.eye(256, dtype=bool)
        for stage in self.stages[1:]:
            parts = [self.codes[key] for key in (stage.otherwise, *(rule.gives for rule in stage.rules))]
            table[:, parts] |= table[:, [self.codes[str(stage.refines)]]]
        return table

    def layers_of(self, stage: RuleStage) -> list[str]:
        """The names of the layers that one stage reads."""
        names = {name for rule in stage.rules for name in names_in(rule.when)}
        return sorted((names - set(self.thresholds)) | set(stage.needs))

    @property
    def layers(self) -> list[str]:
        return sorted({name for stage in self.stages for name in self.layers_of(stage)})

    def with_thresholds(self, changes: Mapping[str, float], origin: str) -> "RuleSet":
        """Return a copy with some thresholds changed. `origin` is what an error calls their source."""
        changes = respell_keys(changes, self.thresholds)
        for name in changes:
            if name not in self.thresholds:
                advice = suggest(name, self.thresholds) if self.thresholds else "It names none."
                raise LakeshoreError(f"{origin}: the rule set has no threshold '{name}'. {advice}")
        return self.model_copy(update={"thresholds": {**self.thresholds, **changes}})


def load_rules(path: Path, layers: Collection[str], reserved: Collection[str]) -> RuleSet:
    """Read and check a rule set. Its rules may read the `layers`, and no threshold has a `reserved` name."""
    content = respell_keys(read_document(path), RuleSet.model_fields)
    version = content.get("version")
    if str(version) != str(RULES_VERSION):
        newer = isinstance(version, int) and version > RULES_VERSION
        problem = (
            f"has format version {version}. Upgrade lakeshore" if newer else "needs the line 'version: 1'"
        )
        raise LakeshoreError(f"The rule set {path} {problem}.")
    rules = validate(RuleSet, content, str(path))
    try:
        _check_names(rules, layers, reserved)
    except ValueError as error:
        raise LakeshoreError(f"{path}: {error}") from None
    return rules


def _check_names(rules: RuleSet, layers: Collection[str], reserved: Collection[str]) -> None:
    def require(name: str, allowed: Collection[str], kind: str, key: str) -> None:
        if name not in allowed:
            raise ValueError(f"{key} names the unknown {kind} '{name}'. {suggest(name, allowed)}")

    owners: dict[int, str] = {}
    for name, item in rules.classes.items():
        if owners.setdefault(item.code, name) != name:
            raise ValueError(
                f"the classes '{owners[item.code]}' and '{name}' share code {item.code}. Change one."
            )
    for name in rules.thresholds:
        if name in reserved:
            raise ValueError(f"thresholds.{name} has the name of a layer. Rename it.")
    for name in rules.average:
        require(name, layers, "layer", "average")
    require(rules.no_echo, rules.classes, "class", "no_echo")
    given: dict[str, None] = {}
    for number, stage in enumerate(rules.stages):
        key = f"stages[{number}]"
        if (stage.refines is None) != (number == 0):
            raise ValueError(f"{key}: every stage but the first needs 'refines', the class that it divides.")
        if stage.refines is not None:
            require(stage.refines, given, "class of an earlier stage", f"{key}.refines")
        elif stage.needs:
            raise ValueError(f"{key}.needs: the first stage has no class to fall back on. Remove the key.")
        for name in stage.needs:
            require(name, layers, "layer", f"{key}.needs")
        require(stage.otherwise, rules.classes, "class", f"{key}.otherwise")
        for position, rule in enumerate(stage.rules):
            require(rule.gives, rules.classes, "class", f"{key}.rules[{position}].class")
            for name in names_in(rule.when):
                require(
                    name, [*layers, *rules.thresholds], "layer or threshold", f"{key}.rules[{position}].when"
                )
        given |= dict.fromkeys([*(rule.gives for rule in stage.rules), stage.otherwise])
