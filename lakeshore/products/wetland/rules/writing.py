"""Writes a rule set as commented YAML, laid out like preset.yaml."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from lakeshore.config.documents import yaml_scalar
from lakeshore.products.wetland.rules.ruleset import RuleSet, RuleStage
from lakeshore.text import one_line

_WIDTH = 104


def rules_text(rules: RuleSet, heading: Sequence[str], remarks: Mapping[str, str]) -> str:
    """Return the YAML text of a rule set.

    The lines of `heading` become a comment at the top. `remarks` become comments beside the thresholds that
    they name.
    """
    lines = [f"# {part}".rstrip() for line in heading for part in _wrapped(line)]
    average = ", ".join(f"{name}: {cell:g}" for name, cell in rules.average.items())
    lines += [
        f"version: {rules.version}",
        "",
        f"density: {json.dumps(rules.density)}  # points/m²; denser surveys are brought to this scale",
        f"wavelength: {'null' if rules.wavelength is None else _number(rules.wavelength)}  # nm",
        f"average: {{{average}}}  # the rules read these layers as their mean over so many metres",
        f"no_echo: {yaml_scalar(rules.no_echo)}  # the class of flown cells that returned nothing",
        "",
        "classes:",
        *(
            f"  {yaml_scalar(key)}: {{code: {item.code}, name: {yaml_scalar(item.name)}, "
            f'colour: "{item.colour}"}}'
            for key, item in rules.classes.items()
        ),
        "",
        "thresholds:" if rules.thresholds else "thresholds: {}",
        *(
            f"  {yaml_scalar(name)}: {_number(value)}"
            + (f"  # {one_line(remarks[name])}" if name in remarks else "")
            for name, value in rules.thresholds.items()
        ),
        "",
        "# In each stage the first rule that holds wins.",
        "stages:",
        *(line for stage in rules.stages for line in _stage(stage)),
    ]
    if rules.tuned_on:
        lines += [
            "",
            "# West, south, east and north of each plot. `assess` warns if one of them judges the map.",
        ]
        lines += ["tuned_on:", *(f"  - [{', '.join(map(_number, box))}]" for box in rules.tuned_on)]
    return "\n".join(lines) + "\n"


def _stage(stage: RuleStage) -> list[str]:
    lines = [f"  - name: {yaml_scalar(stage.name)}", f"    cell: {stage.cell:g}"]
    lines += [f"    refines: {yaml_scalar(stage.refines)}"] if stage.refines else []
    lines += [f"    needs: [{', '.join(stage.needs)}]"] if stage.needs else []
    lines.append("    rules:" if stage.rules else "    rules: []")
    for rule in stage.rules:
        when = " ".join(rule.when.split())
        # YAML joins the lines of a plain value with spaces.
        parts = re.split(" (?=and |or )", when) if len(when) > _WIDTH - 14 else [when]
        plain = re.fullmatch(r"[\w(][\w ()<>=!.+*/-]*", when)
        lines.append(f"      - class: {yaml_scalar(rule.gives)}")
        lines.append("        when: " + ("\n          ".join(parts) if plain else yaml_scalar(when)))
    return [*lines, f"    otherwise: {yaml_scalar(stage.otherwise)}"]


def _wrapped(line: str) -> list[str]:
    """Wrap a line of the heading, unless it is indented and so part of a table."""
    printable = "".join(c if c.isprintable() else " " for c in line)
    return [printable] if line.startswith(" ") else textwrap.wrap(printable, _WIDTH) or [""]


def _number(value: float) -> str:
    """Format a number without an exponent, since YAML takes 1e-05 for text."""
    return np.format_float_positional(value, trim="-")
