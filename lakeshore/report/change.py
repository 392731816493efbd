"""Presents the change between two maps or runs as sentences and a table."""

from collections.abc import Mapping
from typing import Any

from lakeshore.report.tables import Table, hectares, table_lines

_MOST_ROWS = 15


def change_summary(figures: Mapping[str, Any]) -> str:
    text = f"{hectares(figures['changed_hectares'])} of {hectares(figures['hectares'])} ha changed class."
    if not (wetland := figures["wetland"]):
        return text
    return f"{text} Wetland: {', '.join(f'{hectares(area)} ha {kind}' for kind, area in wetland.items())}."


def change_table(figures: Mapping[str, Any]) -> Table:
    """Tabulate the largest changes of class, with the rest added up in a last row."""
    changed = [row for row in figures["transitions"] if row["from"] != row["to"]]
    largest = sorted(changed, key=lambda row: -row["hectares"])[:_MOST_ROWS]
    rows = [[row["from"], row["to"], str(row["code"]), hectares(row["hectares"])] for row in largest]
    if rest := len(changed) - len(largest):
        rows.append(
            [f"{rest} more", "", "", hectares(sum(sorted(row["hectares"] for row in changed)[:rest]))]
        )
    return [["From", "To", "Code", "Hectares"], *rows] if rows else []


def change_lines(figures: Mapping[str, Any]) -> list[str]:
    classes = (
        [change_summary(figures), *table_lines(change_table(figures), left=2)]
        if figures["transitions"]
        else []
    )
    return [*classes, *_height_lines(figures.get("heights", {}))]


def _height_lines(heights: Mapping[str, Any]) -> list[str]:
    lines = []
    if offset := heights.get("offset"):
        lines.append(
            f"Height offset: {offset['metres']:+.2f} m in the later survey, with a spread of "
            f"{offset['spread']:.2f} m on {hectares(offset['hectares'])} ha of stable ground. It was removed."
        )
    for name in ("canopy", "terrain"):
        if areas := heights.get(name):
            gain, loss, whole = (
                hectares(areas[key]) for key in ("gain_hectares", "loss_hectares", "hectares")
            )
            lines.append(
                f"{name.capitalize()} height: {gain} ha of gain and {loss} ha of loss, in {whole} ha."
            )
    return lines
