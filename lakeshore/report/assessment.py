"""Presents an accuracy assessment: as terminal text, as a section of the report, and as files with a plot."""

from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.io.storage import claim_folder, write_json
from lakeshore.io.tables import write_csv
from lakeshore.report.figures import ACCENT, INK, QUIET, drawing, short
from lakeshore.report.tables import ReportSection, format_number, simulated_label, table_lines

_MOST_LABELLED = 25  # classes whose matrix still has room for its counts
_COUNTED = ("name", "mapped", "reference", "users_accuracy", "producers_accuracy")
_ESTIMATED = ("mapped_hectares", "estimated_hectares", "users_accuracy", "producers_accuracy")


def assessment_lines(record: dict[str, Any]) -> list[str]:
    """Lay out an assessment for the terminal."""
    lines = _lines(record, f"{record['samples']:,} {record['unit']}s{simulated_label(record)}")
    if record["merged"]:
        lines += ["", *_lines(record["merged"], "With classes merged")]
    if record["areas"]:
        lines += ["", "The estimates for the whole map hold for samples placed at random or on a grid."]
    return lines


def accuracy_section(record: dict[str, Any]) -> ReportSection:
    """Lay out the assessment of one file of field checks as a section of a run's report."""
    samples = f"{record['samples']:,} {record['unit']}s of {record['file']}"
    text = f"{samples}{simulated_label(record)}: {_headline(record)}."
    rows = [
        ["Class", "Samples", "User's accuracy", "Producer's accuracy", "Estimated hectares", "95% interval"]
    ]
    for item, area in zip(record["classes"], record["areas"]["classes"], strict=True):
        shares = (format_number(item[key]) for key in _ESTIMATED[2:])
        rows.append(
            [
                item["name"],
                f"{item['reference']:g}",
                *shares,
                f"{area['estimated_hectares']:,.2f}",
                _interval(area),
            ]
        )
    notes = ["The estimates hold for samples placed at random or on a grid.", *record["warnings"]]
    notes += [f"Left out: {failure}" for failure in record["failures"]]
    matrix = [list(map(str, row)) for row in _matrix_rows(record)]
    return ReportSection(f"Accuracy of {record['map']}", " ".join([text, *notes]), {}, [rows, matrix], {})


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


def _interval(area: dict[str, Any]) -> str:
    return " to ".join(f"{limit:,.2f}" for limit in area["interval"] or ()) or "-"


def _headline(figures: dict[str, Any]) -> str:
    return (
        f"overall accuracy {figures['overall_accuracy']:.2%}, kappa {format_number(figures['kappa'], '.4f')}"
    )


def _lines(figures: dict[str, Any], title: str) -> list[str]:
    classes, numbers = figures["classes"], range(1, len(figures["classes"]) + 1)
    rows = [
        [
            f"{number:>2} {item['name']}",
            *(f"{n:.10g}" for n in (*counts, item["mapped"])),
            format_number(item["users_accuracy"]),
        ]
        for number, item, counts in zip(numbers, classes, figures["matrix"], strict=True)
    ]
    rows.append(
        ["   Total", *(f"{item['reference']:.10g}" for item in classes), f"{figures['samples']:.10g}", ""]
    )
    rows.append(["   Producer's", *(format_number(item["producers_accuracy"]) for item in classes), "", ""])
    lines = [
        f"{title}: {_headline(figures)}.",
        *table_lines([["Mapped \\ reference", *numbers, "Total", "User's"], *rows]),
    ]
    if areas := figures["areas"]:
        limits = areas["overall_accuracy_interval"]
        within = f" ({limits[0]:.1%} to {limits[1]:.1%})" if limits else ""
        lines.append(
            f"For the whole map, weighted by area: overall accuracy {areas['overall_accuracy']:.1%}{within}."
        )
        rows = [
            [
                item["name"],
                *(f"{item[key]:,.2f}" for key in _ESTIMATED[:2]),
                _interval(item),
                *(format_number(item[key]) for key in _ESTIMATED[2:]),
            ]
            for item in areas["classes"]
        ]
        lines += table_lines(
            [["Hectares", "Mapped", "Estimated", "95% interval", "User's", "Producer's"], *rows]
        )
    return lines


def _matrix_rows(figures: dict[str, Any]) -> list[list[Any]]:
    """Lay out the confusion matrix in the form that `assess --matrix` reads."""
    names = [item["name"] for item in figures["classes"]]
    return [
        ["mapped \\ reference", *names],
        *([name, *row] for name, row in zip(names, figures["matrix"], strict=True)),
    ]


def _class_rows(figures: dict[str, Any]) -> list[list[Any]]:
    rows = [list(_COUNTED), *([item[key] for key in _COUNTED] for item in figures["classes"])]
    if figures["areas"]:
        rows[0] += [*_ESTIMATED[:2], "hectares_low", "hectares_high", "weighted_producers_accuracy"]
        for row, item in zip(rows[1:], figures["areas"]["classes"], strict=True):
            row += [
                *map(item.get, _ESTIMATED[:2]),
                *(item["interval"] or (None, None)),
                item["producers_accuracy"],
            ]
    return rows


def _draw(path: Path, figures: dict[str, Any], label: str) -> None:
    names, counts = [short(item["name"]) for item in figures["classes"]], np.array(figures["matrix"])
    side, areas = min(2.8 + 0.36 * len(names), 16), figures["areas"]
    with drawing(path, _headline(figures).capitalize() + label, side + (5 if areas else 0.5), side) as figure:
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
