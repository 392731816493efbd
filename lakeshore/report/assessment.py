"""Presents an accuracy assessment: as terminal text, as a section of the report, and as files with a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.figures import with_design
from lakeshore.io.overwriting import claim_folder
from lakeshore.io.storage import write_json
from lakeshore.io.tables import write_csv
from lakeshore.report.charts import Chart, Series
from lakeshore.report.figures import ACCENT, INK, QUIET, drawing, short
from lakeshore.report.tables import ReportSection, Table, format_number, simulated_label, table_lines

_MOST_LABELLED = 25  # classes whose matrix still has room for its counts
_SMALL_SITE = 5  # hectares, under which areas are given to the square metre
_ACCURACIES = ("users_accuracy", "producers_accuracy")
_HECTARES = ("mapped_hectares", "estimated_hectares")
_MEANINGS = (
    "The user's accuracy is the share of a mapped class that truly is that class. The producer's accuracy is "
    "the share of a true class that the map has found."
)
_CAVEAT = "These figures hold for plots placed at random or on a grid, and not for plots that someone chose."


def assessment_lines(record: dict[str, Any]) -> list[str]:
    """Lay out an assessment for the terminal."""
    lines = _lines(record, f"{record['samples']:,} {record['unit']}s{simulated_label(record)}")
    lines.insert(1, f"Assumed: {record['assumption']}.")
    if record["merged"]:
        lines += ["", *_lines(record["merged"], "With classes merged")]
    return [*lines, "", _CAVEAT]


def accuracy_section(stored: dict[str, Any]) -> ReportSection:
    """Lay out the assessment of one file of field checks as a section of a run's report."""
    record = with_design(stored)
    samples = f"{record['samples']:,} {record['unit']}s of {record['file']}"
    text = f"{samples}{simulated_label(record)}: {_headline(record)}. Assumed: {record['assumption']}."
    notes = [_MEANINGS, _CAVEAT, *record["warnings"], *(f"Left out: {text}" for text in record["failures"])]
    matrix = [list(map(str, row)) for row in _matrix_rows(record)]
    tables = [_accuracy_table(record), _area_table(record), matrix]
    charts = {0: _accuracy_chart(record), 1: _area_chart(record)}
    return ReportSection(f"Accuracy of {record['map']}", " ".join([text, *notes]), {}, tables, charts=charts)


def overall_accuracy_text(figures: dict[str, Any], form: str = ".1%") -> str:
    """The overall accuracy with its interval, as in "86.2% (95% interval 81.0% to 91.4%)"."""
    limits = figures["overall_accuracy_interval"]
    within = f" (95% interval {_interval(limits, form)})" if limits else ""
    return f"{figures['overall_accuracy']:{form}}{within}"


def write_assessment(folder: Path, record: dict[str, Any]) -> None:
    """Write an assessment to `folder` as JSON, CSV tables and plots, in the place of any earlier one."""
    claim_folder(folder, "assessment.json")
    (folder / "judged.csv").unlink(missing_ok=True)
    write_json(folder / "assessment.json", record, indent=1)
    for suffix, figures in (("", record), ("_merged", record["merged"])):
        files = [
            folder / f"{name}{suffix}.{kind}"
            for name, kind in (("matrix", "csv"), ("classes", "csv"), ("assessment", "png"))
        ]
        if figures is None:
            for file in files:  # those of an earlier assessment
                file.unlink(missing_ok=True)
            continue
        write_csv(files[0], _matrix_rows(figures))
        write_csv(files[1], _class_rows(figures))
        _draw(files[2], figures, simulated_label(record))
    if plots := record.get("plots"):
        write_csv(folder / "judged.csv", [list(plots[0]), *(list(plot.values()) for plot in plots)])


def _interval(limits: Sequence[float] | None, form: str) -> str:
    return " to ".join(format(limit, form) for limit in limits or ()) or "-"


def _headline(figures: dict[str, Any]) -> str:
    kappa = format_number(figures["kappa"], ".4f")
    return f"overall accuracy {overall_accuracy_text(figures, '.2%')}, kappa {kappa}"


def _accuracy_table(figures: dict[str, Any]) -> Table:
    rows = [["Class", "User's accuracy", "95% interval", "Producer's accuracy", "95% interval"]]
    for item in figures["classes"]:
        pairs = ((format_number(item[key]), _interval(item[f"{key}_interval"], ".1%")) for key in _ACCURACIES)
        rows.append([item["name"], *(cell for pair in pairs for cell in pair)])
    return rows


def _area_table(figures: dict[str, Any]) -> Table:
    form = ",.2f" if figures["areas"]["hectares"] >= _SMALL_SITE else ".4f"
    rows = [
        [item["name"], *(format(item[key], form) for key in _HECTARES), _interval(item["interval"], form)]
        for item in figures["areas"]["classes"]
    ]
    return [["Hectares", "Mapped", "Estimated", "95% interval"], *rows]


def _accuracy_chart(figures: dict[str, Any]) -> Chart:
    series = (
        Series(
            f"{title} accuracy",
            [item[key] for item in figures["classes"]],
            [item[f"{key}_interval"] for item in figures["classes"]],
        )
        for title, key in zip(("User's", "Producer's"), _ACCURACIES, strict=True)
    )
    return Chart([item["name"] for item in figures["classes"]], list(series), "%", highest=1)


def _area_chart(figures: dict[str, Any]) -> Chart:
    classes = figures["areas"]["classes"]
    mapped, estimated = ([item[key] for item in classes] for key in _HECTARES)
    series = [
        Series("Estimated", estimated, [item["interval"] for item in classes]),
        Series("Mapped", mapped),
    ]
    return Chart([item["name"] for item in classes], series, "ha")


def _lines(figures: dict[str, Any], title: str) -> list[str]:
    classes, numbers = figures["classes"], range(1, len(figures["classes"]) + 1)
    rows = [
        [f"{number:>2} {item['name']}", *(f"{n:.10g}" for n in (*counts, item["mapped"]))]
        for number, item, counts in zip(numbers, classes, figures["matrix"], strict=True)
    ]
    rows.append(
        ["   Total", *(f"{item['reference']:.10g}" for item in classes), f"{figures['samples']:.10g}"]
    )
    tables = [[["Mapped \\ reference", *map(str, numbers), "Total"], *rows], _accuracy_table(figures)]
    tables += [_area_table(figures)] if figures["areas"] else []
    return [
        f"{title}: {_headline(figures)}.",
        *(line for table in tables for line in ("", *table_lines(table))),
    ]


def _matrix_rows(figures: dict[str, Any]) -> list[list[Any]]:
    """Lay out the confusion matrix in the form that `assess --matrix` reads."""
    names = [item["name"] for item in figures["classes"]]
    return [
        ["mapped \\ reference", *names],
        *([name, *row] for name, row in zip(names, figures["matrix"], strict=True)),
    ]


def _class_rows(figures: dict[str, Any]) -> list[list[Any]]:
    rows = [
        {key: item[key] for key in ("name", "mapped", "reference", *_ACCURACIES)}
        for item in figures["classes"]
    ]
    for row, item in zip(rows, figures["areas"]["classes"] if figures["areas"] else (), strict=False):
        row |= {key: item[key] for key in _HECTARES} | _limits("hectares", item["interval"])
        row["weighted_producers_accuracy"] = item["producers_accuracy"]
        row["hectares_standard_error"] = item["standard_error"]
    for row, item in zip(rows, figures["classes"], strict=True):
        for key in _ACCURACIES:
            row |= _limits(key, item[f"{key}_interval"]) | {(error := f"{key}_standard_error"): item[error]}
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _limits(name: str, interval: Sequence[float] | None) -> dict[str, float | None]:
    return dict(zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True))


def _draw(path: Path, figures: dict[str, Any], label: str) -> None:
    names, counts = [short(item["name"]) for item in figures["classes"]], np.array(figures["matrix"])
    side, areas = min(2.8 + 0.36 * len(names), 16), figures["areas"]
    title = f"Overall accuracy {overall_accuracy_text(figures)}{label}"
    with drawing(path, title, side + (5 if areas else 0.5), side) as figure:
        panels = figure.subplots(1, 2 if areas else 1, squeeze=False, sharey=True)[0]
        shares = counts / np.maximum(counts.sum(axis=0), 1e-12)
        panels[0].imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for row, column in np.argwhere(counts) if len(names) <= _MOST_LABELLED else ():
            colour = "white" if shares[row, column] > 0.55 else INK
            panels[0].text(column, row, f"{counts[row, column]:.7g}", ha="center", va="center", color=colour)
        panels[0].set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
        panels[0].set_yticks(range(len(names)), names)
        panels[0].set(
            xlabel="Reference", ylabel="Mapped", title="Samples, shaded by their share of the column"
        )
        if areas:
            _draw_areas(panels[1], areas["classes"])


def _draw_areas(panel: Any, classes: list[dict[str, Any]]) -> None:
    rows = range(len(classes))
    panel.barh(
        rows, [item["mapped_hectares"] for item in classes], 0.6, color=QUIET, alpha=0.6, label="Mapped"
    )
    panel.plot(
        [item["estimated_hectares"] for item in classes],
        rows,
        "o",
        color=ACCENT,
        markersize=4,
        label="Estimated",
    )
    for row, item in enumerate(classes):
        if item["interval"]:
            panel.plot(item["interval"], [row, row], color=ACCENT, label=None if row else "95% interval")
    panel.set(xlabel="Hectares", title="Area")
    panel.legend()
