"""Presents the results of `lakeshore signatures` and `lakeshore tune`.

Both are printed as tables in the terminal. Signatures are also written as JSON, CSV and histograms.
"""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.io.overwriting import claim_folder
from lakeshore.io.storage import write_json
from lakeshore.io.tables import write_csv
from lakeshore.report.figures import INK, QUIET, drawing, short
from lakeshore.report.tables import format_number, simulated_label, table_lines
from lakeshore.text import counted

_ACROSS = 3  # panels in one row of the figure
_PAIR_COLUMNS = ("below", "above", "threshold", "separability", "jeffries_matusita")
_CLASS_COLUMNS = ("name", "cells", "low", "median", "high")
_COLUMNS = {"before": "Before", "cross_validated": "Cross-validated", "fitted": "On its own plots"}


def signature_lines(record: dict[str, Any]) -> list[str]:
    """Tabulate each class's median in each layer, and the layer that best separates each pair of classes."""
    medians = {
        name: {item["name"]: item["median"] for item in layer["classes"]}
        for name, layer in record["layers"].items()
    }
    rows = [
        [
            item["name"],
            item["plots"],
            *(format_number(by_class.get(item["name"]), ".3g") for by_class in medians.values()),
        ]
        for item in record["classes"]
    ]
    total = counted(sum(item["plots"] for item in record["classes"]), "plot")
    lines = [f"Medians in {total}, at {record['cell_size']:g} m{simulated_label(record)}:"]
    lines += table_lines([["Class", "Plots", *medians], *rows])
    candidates = defaultdict(list)
    for name, layer in record["layers"].items():
        for pair in (pair for pair in layer["pairs"] if pair["threshold"] is not None):
            candidates[frozenset([pair["below"], pair["above"]])].append((pair["separability"], name, pair))
    best = sorted(
        (max(layers, key=lambda item: item[0]) for layers in candidates.values()), key=lambda item: item[0]
    )
    pairs = [[p["below"], p["above"], name, f"{p['threshold']:g}", f"{value:.2f}"] for value, name, p in best]
    if pairs:
        lines.append(
            "The best layer for each pair, hardest first. Separability runs from 0 (alike) to 1 (apart):"
        )
        lines += table_lines([["Below", "Above", "Layer", "Threshold", "Separability"], *pairs], left=3)
    return lines


def write_signatures(folder: Path, record: dict[str, Any]) -> None:
    """Write signatures.json, classes.csv, separability.csv and signatures.png to `folder`."""
    claim_folder(folder, "signatures.json")
    write_json(folder / "signatures.json", record, indent=1)
    for file, part, columns in (
        ("classes", "classes", _CLASS_COLUMNS),
        ("separability", "pairs", _PAIR_COLUMNS),
    ):
        rows = [
            [name, *map(item.get, columns)]
            for name, layer in record["layers"].items()
            for item in layer[part]
        ]
        write_csv(folder / f"{file}.csv", [["layer", *columns], *rows])
    layers, classes = record["layers"], record["classes"]
    across = min(len(layers), _ACROSS)
    down = math.ceil(len(layers) / across)
    title = f"Signatures at {record['cell_size']:g} m{simulated_label(record)}"
    with drawing(
        folder / "signatures.png", title, 1.5 + 3.6 * across, 0.4 + down * min(0.9 + 0.3 * len(classes), 16)
    ) as figure:
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for panel, (name, layer) in zip(panels, layers.items(), strict=False):
            _draw_layer(panel, name, layer, classes)
        for panel in panels[len(layers) :]:
            panel.remove()


def _draw_layer(panel: Any, name: str, layer: dict[str, Any], classes: list[dict[str, Any]]) -> None:
    """Draw a histogram for each class, one above the other, with a line at its median."""
    found = {item["name"]: item for item in layer["classes"]}
    for row, kind in enumerate(classes):
        if item := found.get(kind["name"]):
            heights = 0.85 * np.array(item["histogram"]) / max(item["histogram"])
            style = {"fill": True, "facecolor": kind["colour"] or QUIET, "edgecolor": INK, "linewidth": 0.4}
            panel.stairs(heights - row, layer["edges"], baseline=-row, **style)
            panel.vlines(item["median"], -row, 0.9 - row, color=INK, linewidth=1)
    panel.set_yticks(0.35 - np.arange(len(classes)), [f"{short(c['name'])} ({c['plots']})" for c in classes])
    if layer["logarithmic"]:
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
    panel.tick_params(axis="y", length=0)
    panel.set_title(name if layer["unit"] == "1" else f"{name} ({layer['unit']})")


def tuning_lines(record: dict[str, Any]) -> list[str]:
    """Tabulate each class's accuracy before tuning, in cross-validation, and on the fitted plots."""
    made = "A tree learnt from" if record["method"] == "tree" else "Thresholds fitted to"
    opening = f"{made} {counted(record['plots'], 'plot')}{simulated_label(record)}."
    if not record["folds"]:
        return [opening, "No class has two separate plots, so the accuracy is unknown."]
    rows = [
        [item["name"], item["plots"], *(format_number(item[key]) for key in _COLUMNS)]
        for item in record["classes"]
    ]
    mean = ["Mean of the classes", "", *(format_number(record["accuracy"][key]) for key in _COLUMNS)]
    return [
        opening,
        f"Cells that get their plot's class. Whole plots are held out, in {record['folds']} folds.",
        *table_lines([["Class", "Plots", *_COLUMNS.values()], *rows, mean]),
        "Plots are purer than most of a map: check that with `lakeshore sample` and `lakeshore assess`.",
    ]
