"""Formats tables and numbers as text, and defines the sections that products add to the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lakeshore.report.charts import Chart
    from lakeshore.report.pictures import Overlay

Table = list[list[str]]  # the first row is the header
_MOST_FAILURES = 20
TEXT_COLUMNS = ("To", "Name", "Why", "Group")  # and each table's first; the others hold numbers


@dataclass(frozen=True)
class ReportSection:
    """One section of report.html: a title and a paragraph, with any maps, tables and figures."""

    title: str
    text: str
    maps: dict[str, str] = field(default_factory=dict)  # files for the viewer, by caption
    tables: list[Table] = field(default_factory=list)
    colours: dict[str, str] = field(default_factory=dict)  # by the text in a first column
    figures: Sequence[bytes] = ()  # as PNG
    overlays: Sequence["Overlay"] = ()  # for the viewer, of maps that need a style of their own
    items: Sequence[str] = ()  # a list before the paragraph
    # By the number of the table that each stands beside. A table of classes with "Hectares" gets one anyway.
    charts: dict[int, "Chart"] = field(default_factory=dict)


def table_lines(rows: Sequence[Sequence[Any]], left: int = 1) -> list[str]:
    """Lay out a table as indented lines. The first `left` columns are aligned left, and the others right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = (
        (
            f"{cell:{'<' if i < left else '>'}{width}}"
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return [f"  {'  '.join(row)}".rstrip() for row in aligned]


def problem_lines(warnings: Sequence[str], failures: Sequence[str]) -> list[str]:
    """Lay out the warnings and the first failures, one to a line."""
    more = len(failures) - _MOST_FAILURES
    listed = [*failures[:_MOST_FAILURES], *([f"{more:,} more. The JSON lists all."] if more > 0 else [])]
    return [*(f"Warning: {text}" for text in warnings), *(f"Left out: {text}" for text in listed)]


def format_number(value: float | None, form: str = ".1%") -> str:
    return "-" if value is None else format(value, form)


def hectares(value: float) -> str:
    return f"{value:,.2f}" if value >= 0.005 or not value else "<0.01"


def range_text(surface: dict[str, Any]) -> str:
    """The values that one of run.json's `surfaces` spans, as in "0.00 to 31.20 m"."""
    unit = "" if surface["unit"] == "1" else f" {surface['unit']}"
    return f"{surface['lowest']:,.2f} to {surface['highest']:,.2f}{unit}"


def simulated_label(record: dict[str, Any]) -> str:
    """The label to put after a title if the record comes from simulated data, or else an empty string."""
    return " (simulated)" if record["simulated"] else ""
