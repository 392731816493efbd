"""Presents the results of the forest product in the terminal and in the report.

The tables and figures correspond to the paper's tables 4 and 5 and its figures 4 and 5.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.image_run import read_detail
from lakeshore.engine.state.output import Output
from lakeshore.io.cube.layers import default_colour
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.settings import JsonRecord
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
_ORDER = ("nir", "red", "green", "blue")  # the paper's


def forest_lines(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Return the lines for the terminal, and the maps to name there. `summary` is run.json."""
    record = summary["forest"]
    lines = [f"Forest{simulated_label(record)}: {hectares(record['forest_hectares'])} ha of lit crowns."]
    lines += table_lines(_damage_table(record), left=3) if record["damage"] else []
    lines += [_about_model(group) for group in record["groups"] if group["method"]]
    if part := record["compartments"]:
        evaluated = sum(item["count"] for item in part["classes"])
        others = sum(part["not_evaluated"].values())
        lines.append(f"Compartments: {evaluated:,} evaluated, {others:,} not.")
    return lines, record["maps"]


def forest_sections(summary: dict[str, Any], folder: Path) -> list[ReportSection]:
    """Make the report's sections: the mask, defoliation and its model, compartments and photographs."""
    record, detail = summary["forest"], read_detail(Output(folder), "forest")
    stands = [
        ["Segments", "Hectares"],
        *([row["name"], hectares(row["hectares"])] for row in record["stands"]),
    ]
    sections = [
        ReportSection(
            "Forest mask",
            f"{hectares(record['forest_hectares'])} ha of lit crowns, in {record['cell_size']:g} m pixels. "
            f"The table gives the automatic classes, {'with' if record['lidar'] else 'without'} lidar. "
            "To overrule them, draw polygons for products.forest.include or exclude.",
            {"lit crowns": record["maps"][0]},
            [stands],
            {},
            [_draw_detail(record, detail)] if detail else [],
        )
    ]
    if record["damage"]:
        groups = [group for group in record["groups"] if group["method"]]
        sections += [
            ReportSection(
                "Defoliation",
                "The classes of ICP Forests, pixel by pixel. Shading within a crown passes for damage, so "
                "the means of crowns and compartments are more reliable than single pixels.",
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
    if record["compartments"]:
        text = "By the mean of their lit crowns. maps/compartments.gpkg and compartments.csv list each one."
        sections.append(
            ReportSection("Compartments", text, {}, [_compartment_table(record["compartments"])], {})
        )
    photographs = record["photographs"][:_MOST_PHOTOGRAPHS]
    text = (
        "Where photographs overlap, the one listed first gives the pixel. Light is 1 on a crown in full sun. "
        "To rename a class, set 'classes' for its photograph under products.forest.photographs, as in "
        "{3: crown}."
    )
    tables = [_photograph_table(photographs), *(_class_table(row) for row in photographs if row["classes"])]
    return [*sections, ReportSection("Photographs and their ISODATA classes", text, {}, tables, {})]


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
            format_number(item["hectares"] / total if total else None),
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
                format_number(item["count"] / total if total else None),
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
            [f"{group['name']} {name}".strip(), *(f"{values[band]:.4g}" for band in _ORDER)]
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


def _draw_detail(record: JsonRecord, detail: Mapping[str, Array]) -> bytes:
    from matplotlib.colors import ListedColormap

    (west, south, east, north), picture = detail["bounds"], io.BytesIO()
    codes = np.ma.masked_equal(detail["forest/isodata"], 0)
    count = int(codes.filled(1).max())
    colours = {
        "cmap": ListedColormap(list(map(default_colour, range(count)))),
        "vmin": 0.5,
        "vmax": count + 0.5,
    }
    panels: dict[str, tuple[Array, dict[str, Any]]] = {
        "Infrared, red and green": (
            np.nan_to_num(np.moveaxis(detail["bands"][[3, 0, 1]], 0, -1) / 255, nan=1).clip(0, 1),
            {},
        )
    }
    if record["damage"]:
        panels["NSC2"] = detail["forest/nsc2"], {"cmap": "gray"}
    panels["ISODATA classes in the forest segments"] = codes, colours
    if record["damage"]:
        panels["Defoliation (%)"] = detail["forest/defoliation"], {"cmap": "RdYlGn_r", "vmin": 0, "vmax": 100}
    title = f"{east - west:.0f} by {north - south:.0f} m from x {west:.0f}, y {south:.0f}"
    title += simulated_label(record)
    with drawing(picture, title, 9, 0.4 + 2 * len(panels)) as figure:
        for axes, (name, (values, style)) in zip(
            figure.subplots(len(panels) // 2, 2).flat, panels.items(), strict=True
        ):
            image = axes.imshow(values, interpolation="nearest", **style)
            axes.set(title=name, xticks=[], yticks=[])
            if style:
                figure.colorbar(image, ticks=range(1, count + 1) if values is codes else None, shrink=0.8)
    return picture.getvalue()
