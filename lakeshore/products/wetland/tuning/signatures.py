"""The signatures of field classes in the layers of a run."""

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
from lakeshore.kernels.compiling import Array
from lakeshore.products.cells import CELL_SIZES
from lakeshore.products.wetland.product import RULE_LAYERS
from lakeshore.products.wetland.report import write_signatures
from lakeshore.products.wetland.rules.classify import averaged, regrid
from lakeshore.products.wetland.rules.ruleset import RuleSet
from lakeshore.products.wetland.tuning.plots import PlotsOnMap

SIGNATURES_VERSION = 1


def study_signatures(
    folder: Path, file: PlotFile, destination: Path | None, wanted: Sequence[str], cell: float
) -> tuple[dict[str, Any], Path]:
    """Return the record, and the folder that its files were written to."""
    if cell not in CELL_SIZES:
        raise LakeshoreError(
            f"--cell is {cell:g}. Choose from: {', '.join(f'{size:g}' for size in CELL_SIZES)}."
        )
    study = PlotsOnMap.open(folder, file)
    rules, layers = study.rules, _choose_layers(study.layers(), wanted) or study.telling_layers()
    cells = study.cells(layers, min(cell, rules.cell))
    kinds = _kinds([plot.name for plot in study.plots], rules)
    used = Counter(kinds[number] for number in np.unique(cells.plots))
    names = [name for name in dict.fromkeys([*rules.names.values(), *kinds]) if name in used]

    def read(rasters: dict[str, Array], side: int) -> list[dict[str, Array]]:
        return [
            {name: regrid(own, round(side / cell)) for name, own in averaged(rules, rasters, side).items()}
        ]

    (values,) = cells.values(read)
    classes = np.array([names.index(name) if name in used else -1 for name in kinds])[cells.plots]
    found = {name: signature(own, cells.plots, classes, names) for name, own in values.items()}
    if not any(found.values()):
        raise LakeshoreError(
            f"The plots of {file.vectors.path} have no value in {name_some(found)}. Check both."
        )
    colours = {item.name: item.colour for item in rules.legend}
    record = {
        "format_version": SIGNATURES_VERSION,
        "simulated": study.simulated,
        "cell_size": cell,
        "classes": [{"name": name, "plots": used[name], "colour": colours.get(name)} for name in names],
        "layers": {name: {"unit": layers[name].unit} | own for name, own in found.items() if own},
        "warnings": [
            *study.remarks.warnings,
            *_warnings(names, used, rules, [n for n in found if not found[n]]),
        ],
        "failures": study.remarks.failures(),
        "left_out": study.remarks.left_out,
    }
    destination = destination or study.cube.path.parent / "signatures"
    write_signatures(destination, record)
    return record, destination


def _choose_layers(stored: dict[str, Layer], wanted: Sequence[str]) -> dict[str, Layer]:
    names = [name.rpartition("/")[2] for name in wanted]
    for name in names:
        if name not in stored:
            advice = "It needs calibration." if name in RULE_LAYERS else suggest(name, stored)
            raise LakeshoreError(f"--layers: the run has no layer '{name}'. {advice}")
    return {name: stored[name] for name in names}


def _kinds(names: Sequence[str], rules: RuleSet) -> list[str]:
    """One spelling for each class: the legend's, or else the first that a plot has."""
    own = {class_key(name): name for name in reversed(names)}
    known = {key: find_class(name, rules.names, rules.codes) for key, name in own.items()}
    return [own[key] if (code := known[key]) is None else rules.names[code] for key in map(class_key, names)]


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
