"""Computes signatures: how the values of each layer are distributed in the field plots of each class."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.signatures import signature
from lakeshore.errors import LakeshoreError, name_some, remarks_on, suggest
from lakeshore.io.cube.layers import Layer
from lakeshore.io.vectors.classes import class_key, find_class
from lakeshore.io.vectors.plots import PlotFile
from lakeshore.products.cells import CELL_SIZES
from lakeshore.products.wetland.layers import RULE_LAYERS
from lakeshore.products.wetland.report import write_signatures
from lakeshore.products.wetland.rules.ruleset import RuleSet
from lakeshore.products.wetland.tuning.plots import PlotsOnMap, source_of

SIGNATURES_VERSION = 1


def compute_signatures(
    folder: Path, file: PlotFile, destination: Path | None, wanted: Sequence[str], cell: float
) -> tuple[dict[str, Any], Path]:
    """Compute the signatures and write their files. Return their record, and the folder of the files."""
    if cell not in CELL_SIZES:
        raise LakeshoreError(
            f"--cell is {cell:g}. Choose from: {', '.join(f'{size:g}' for size in CELL_SIZES)}."
        )
    on_map = PlotsOnMap.open(folder, file)
    rules, layers = on_map.rules, _choose_layers(on_map.layers(), wanted) or on_map.informative_layers()
    cells = on_map.cells(layers, min(cell, rules.cell))
    plot_classes = _class_names([plot.name for plot in on_map.plots], rules)
    used = Counter(plot_classes[number] for number in np.unique(cells.plots))
    names = [name for name in dict.fromkeys([*rules.names.values(), *plot_classes]) if name in used]

    values = cells.at_cell_size(rules, cell)
    classes = np.array([names.index(name) if name in used else -1 for name in plot_classes])[cells.plots]
    found = {name: signature(column, cells.plots, classes, names) for name, column in values.items()}
    if not any(found.values()):
        raise LakeshoreError(
            f"The plots of {file.vectors.path} have no value in {name_some(found)}. Check both."
        )
    colours = {item.name: item.colour for item in rules.legend}
    record = {
        "format_version": SIGNATURES_VERSION,
        "simulated": on_map.simulated,
        "cell_size": cell,
        "classes": [{"name": name, "plots": used[name], "colour": colours.get(name)} for name in names],
        "layers": {name: {"unit": layers[name].unit} | result for name, result in found.items() if result},
        "warnings": [
            *on_map.remarks.warnings,
            *_warnings(names, used, rules, [n for n in found if not found[n]]),
        ],
        "failures": on_map.remarks.failures(),
        "left_out": on_map.remarks.left_out,
    }
    destination = destination or on_map.cube.path.parent / "signatures"
    write_signatures(destination, record)
    return record, destination


def _choose_layers(stored: dict[str, Layer], wanted: Sequence[str]) -> dict[str, Layer]:
    names = [name.rpartition("/")[2] for name in wanted]
    for name in names:
        if name not in stored:
            advice = f"It needs {source_of(name)}." if name in RULE_LAYERS else suggest(name, stored)
            raise LakeshoreError(f"--layers: the run has no layer '{name}'. {advice}")
    return {name: stored[name] for name in names}


def _class_names(names: Sequence[str], rules: RuleSet) -> list[str]:
    """Each plot's class in one spelling: the legend's, or else that of the first plot of the class."""
    spelt = {class_key(name): name for name in reversed(names)}
    codes = {key: find_class(name, rules.names, rules.codes) for key, name in spelt.items()}
    return [
        spelt[key] if (code := codes[key]) is None else rules.names[code] for key in map(class_key, names)
    ]


def _warnings(names: list[str], plots: Counter[str], rules: RuleSet, empty: list[str]) -> list[str]:
    lists = {
        "Not in the run's legend, so shown as classes of their own (else pass --rename OLD=NEW)": [
            name for name in names if name not in rules.names.values()
        ],
        "Only one plot, so the signature describes that plot and not the class": [
            n for n in names if plots[n] == 1
        ],
        "No value in any plot, so not shown": empty,
    }
    return remarks_on(lists, 10)
