"""Presents the results of the forest product in the terminal and in the report.

The tables and figures correspond to the paper's tables 4 and 5 and its figures 4 and 5.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.confusion import ratio
from lakeshore.engine.image_run import read_detail
from lakeshore.engine.state.output import Output
from lakeshore.products.forest.dead.report import dead_tree_line, dead_tree_section
from lakeshore.products.forest.detail import draw_detail
from lakeshore.products.forest.settings import PAPER_BANDS, JsonRecord
from lakeshore.report.figures import ACCENT, INK, QUIET, drawing, short
from lakeshore.report.tables import (
    ReportSection,
    Table,
    format_number,
    hectares,
    simulated_label,
    table_lines,
)

_MOST_PHOTOGRAPHS = 20  # whose classes are listed; run.json has all


def forest_findings(summary: dict[str, Any]) -> list[str]:
    """The area of the crowns, and the dead trees."""
    record = summary["forest"]
    crowns = f"Forest{simulated_label(record)}: {hectares(record['forest_hectares'])} ha of crowns."
    return [crowns, *([dead_tree_line(record["dead_trees"])] if record.get("dead_trees") else [])]


def forest_lines(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Return the lines for the terminal, and the maps to name there. `summary` is run.json."""
    record = summary["forest"]
    lines = forest_findings(summary)
    lines += table_lines(_damage_table(record), left=3) if record["damage"] else []
    lines += [_about_model(group) for group in record["groups"] if group["method"]]
    lines += [_about_trees(record["trees"])] if record.get("trees") else []
    if part := record["compartments"]:
        evaluated = sum(item["count"] for item in part["classes"])
        others = sum(part["not_evaluated"].values())
        lines.append(f"Compartments: {evaluated:,} evaluated, {others:,} not.")
    return lines, record["maps"]


def forest_sections(summary: dict[str, Any], folder: Path) -> list[ReportSection]:
    """Make the report's sections: the mask, dead trees, defoliation, compartments and photographs."""
    record, detail = summary["forest"], read_detail(Output(folder), "forest")
    stands = [
        ["Segments", "Hectares"],
        *([row["name"], hectares(row["hectares"])] for row in record["stands"]),
    ]
    sections = [
        ReportSection(
            "Forest mask",
            f"{hectares(record['forest_hectares'])} ha of crowns, in {record['cell_size']:g} m pixels. "
            f"The table gives the automatic classes, {'with' if record['lidar'] else 'without'} lidar. "
            "To overrule them, draw polygons for products.forest.include or exclude.",
            {"crowns": record["maps"][0]},
            [stands],
            {},
            [draw_detail(record, detail)] if detail else [],
        )
    ]
    if record.get("dead_trees"):
        sections.append(dead_tree_section(record, detail))
    if record["damage"]:
        groups = [group for group in record["groups"] if group["method"]]
        sections += [
            ReportSection(
                "Defoliation",
                "The classes of ICP Forests, pixel by pixel. The means of crowns and compartments are more "
                "reliable than single pixels.",
                {"classes": record["maps"][-1]},
                [_damage_table(record)],
                {str(row["code"]): row["colour"] for row in record["damage"]},
            ),
            ReportSection(
                "Transformation and regression",
                " ".join(map(_about_model, groups)),
                {},
                list(map(_axes_table, groups)),
                {},
                [_draw_regression(record, group) for group in groups if group["fit"]],
            ),
        ]
    if trees := record.get("trees"):
        rows = [[item["name"], f"{trees['classes'][item['code']]:,}"] for item in record["damage"]]
        sections.append(
            ReportSection("Defoliation by tree", _about_trees(trees), {}, [[["Name", "Trees"], *rows]])
        )
    if record["compartments"]:
        text = "By the mean of their lit crowns. maps/compartments.gpkg and compartments.csv list each one."
        sections.append(ReportSection("Compartments", text, {}, [_compartment_table(record["compartments"])]))
    photographs = record["photographs"][:_MOST_PHOTOGRAPHS]
    text = (
        "Where photographs overlap, the one listed first gives the pixel. Light is 1 on a crown in full sun. "
        "To rename a class, set 'classes' for its photograph under products.forest.photographs, as in "
        "{3: crown}."
    )
    tables = [_photograph_table(photographs), *(_class_table(row) for row in photographs if row["classes"])]
    return [*sections, ReportSection("Photographs and their ISODATA classes", text, {}, tables)]


def _about_trees(trees: JsonRecord) -> str:
    return (
        f"Trees: {sum(trees['classes']):,} have a defoliation in maps/tree_defoliation.gpkg, and "
        f"{trees['not_rated']:,} too little lit crown."
    )


def _about_model(group: JsonRecord) -> str:
    name = f"Group {group['name']}: defoliation" if group["name"] else "Defoliation"
    line = f"{name} = {group['intercept']:.1f} {'+-'[group['slope'] < 0]} {abs(group['slope']):.4g} NSC2"
    if not (fit := group["fit"]):
        return f"{line} ({group['method']}, so its error is not known)."
    return (
        f"{line}, from {fit['crowns']} crowns: r = {fit['r']:.2f}, standard error "
        f"{fit['standard_error']:.1f}%, {fit['class_accuracy']:.0%} in their class and "
        f"{fit['within_one_class']:.0%} within one."
    )


def _damage_table(record: JsonRecord) -> Table:
    total = sum(item["hectares"] for item in record["damage"])
    rows = [
        [
            str(item["code"]),
            item["name"],
            item["range"],
            hectares(item["hectares"]),
            format_number(ratio(item["hectares"], total)),
        ]
        for item in record["damage"]
    ]
    return [["Class", "Name", "Loss (%)", "Hectares", "Share"], *rows]


def _compartment_table(summary: JsonRecord) -> Table:
    total = sum(item["count"] for item in summary["classes"])
    return [
        ["Name", "Loss (%)", "Compartments", "Share"],
        *(
            [
                item["name"],
                item["range"],
                f"{item['count']:,}",
                format_number(ratio(item["count"], total)),
            ]
            for item in summary["classes"]
        ),
        ["Together", "", f"{total:,}", ""],
        *(
            [f"Not evaluated: {reason}", "", f"{count:,}", ""]
            for reason, count in summary["not_evaluated"].items()
        ),
    ]


def _axes_table(group: JsonRecord) -> Table:
    rows = group.get("end_members", {}) | {
        name.upper(): group[name] for name in ("nsc1", "nsc2") if group[name]
    }
    return [
        ["Name", "Infrared", "Red", "Green", "Blue"],
        *(
            [f"{group['name']} {name}".strip(), *(f"{values[band]:.4g}" for band in PAPER_BANDS)]
            for name, values in rows.items()
        ),
    ]


def _photograph_table(photographs: list[JsonRecord]) -> Table:
    rows = (
        [item["name"], item["group"], f"{item['priority']:g}", str(item["grow"]), f"{item['lit_nir']:.4g}"]
        for item in photographs
    )
    return [["Name", "Group", "Priority", "Grown by", "Infrared of lit crowns"], *rows]


def _class_table(photograph: JsonRecord) -> Table:
    rows = (
        [
            str(item["code"]),
            item["name"],
            item["reason"],
            format_number(item["share"]),
            f"{item['light']:.2f}",
            f"{item['ndvi']:.2f}",
        ]
        for item in photograph["classes"]
    )
    return [[photograph["name"], "Name", "Why", "Share", "Light", "NDVI"], *rows]


def _draw_regression(record: JsonRecord, group: JsonRecord) -> bytes:
    fit, picture = group["fit"], io.BytesIO()
    title = (
        f"Assessed crowns{' of ' + short(group['name']) if group['name'] else ''}{simulated_label(record)}"
    )
    with drawing(picture, title, 5.5, 4) as figure:
        axes, ends = figure.subplots(), np.array([min(fit["nsc2"]), max(fit["nsc2"])])
        line, error = group["intercept"] + group["slope"] * ends, fit["standard_error"]
        axes.fill_between(
            ends, line - error, line + error, color=QUIET, alpha=0.3, label="One standard error"
        )
        axes.plot(ends, line, color=INK, label=f"r² = {fit['r'] ** 2:.2f}")
        axes.plot(fit["nsc2"], fit["assessed"], "o", color=ACCENT, markersize=4)
        axes.set(xlabel="NSC2", ylabel="Defoliation (%)")
        axes.legend()
    return picture.getvalue()
