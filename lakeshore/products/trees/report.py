"""The trees in the report and on the terminal: their number, the stems a hectare, and their heights."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.products.cover.layers import TREES as WOODED
from lakeshore.products.trees.attributes import TREES, TREES_FILE
from lakeshore.report.figures import ACCENT, drawing
from lakeshore.report.tables import ReportSection, Table, hectares

_CLASS_WIDTH = 5  # metres of height in a row of the table


def lines(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    return [f"Trees: {_stems(summary)}"], summary["products"][TREES]["files"][:1]


def sections(summary: dict[str, Any], _: Path) -> list[ReportSection]:
    counts, lowest = _counts_by_height(summary), summary["methods"][TREES]["min_height"]
    text = (
        f"{_stems(summary)} Each is at least {lowest:g} m high. The laser sees only the trees that reach the "
        "canopy, so a stand of several storeys has more stems than this."
    )
    if not counts:
        return [ReportSection("Trees", text)]
    return [
        ReportSection("Trees", text, tables=[_table(counts, _areas(summary)[0])], figures=[_chart(counts)])
    ]


def _counts_by_height(summary: dict[str, Any]) -> dict[int, int]:
    tallies = (entry["tally"] for entry in summary["polygons"] if entry["file"] == f"maps/{TREES_FILE}")
    return {int(metres): count for tally in tallies for metres, count in tally.items()}


def _areas(summary: dict[str, Any]) -> tuple[float, float]:
    """The hectares that were flown, and those of trees and shrubs, by the land cover."""
    cover = (entry["classes"] for entry in summary["maps"] if Path(entry["file"]).stem == "cover")
    areas = {item["code"]: item["hectares"] for item in next(cover, ())}
    return sum(areas.values()), areas.get(WOODED, 0)


def _stems(summary: dict[str, Any]) -> str:
    count, (flown, wooded) = sum(_counts_by_height(summary).values()), _areas(summary)
    if not (count and wooded):
        return f"{count:,} were found."
    return (
        f"{count:,} were found. That is {count / flown:,.0f} stems a hectare on the {hectares(flown)} ha "
        f"flown, and {count / wooded:,.0f} on its {hectares(wooded)} ha of trees and shrubs."
    )


def _table(counts: dict[int, int], flown: float) -> Table:
    sums = np.bincount(np.array(list(counts)) // _CLASS_WIDTH, list(counts.values()))
    rows = (
        [
            f"{number * _CLASS_WIDTH} to {(number + 1) * _CLASS_WIDTH} m",
            f"{count:,.0f}",
            f"{count / sums.sum():.1%}",
            f"{count / flown:,.1f}" if flown else "-",
        ]
        for number, count in enumerate(sums)
        if count
    )
    return [["Height", "Trees", "Share", "Stems a hectare flown"], *rows]


def _chart(counts: dict[int, int]) -> bytes:
    with drawing(picture := io.BytesIO(), "Heights of the trees", 6.5, 2.8) as figure:
        axes = figure.subplots()
        axes.bar(list(counts), list(counts.values()), width=0.9, align="edge", color=ACCENT)
        axes.set(xlabel="Height (m)", ylabel="Trees", xlim=(0, None))
        axes.locator_params(integer=True)
    return picture.getvalue()
