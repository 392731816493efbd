"""Presents the results of fusion in the terminal and in the report: land cover, change and clusters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lakeshore.accuracy.transitions import WETLAND_CHANGES
from lakeshore.report.change import change_summary, change_table
from lakeshore.report.tables import (
    ReportSection,
    Table,
    format_number,
    hectares,
    simulated_label,
    table_lines,
)

_MOST_DATES = 6  # only so many of the latest dates are shown


def fusion_lines(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Return the lines for the terminal, and the latest land cover map. `summary` is run.json."""
    record = summary["fusion"]
    lines = [
        f"Land cover{simulated_label(record)}, in hectares:",
        *table_lines(_cover_table(record)),
        *(
            f"{c['before']} to {c['after']}: {change_summary(c)}"
            for c in record["changes"][1 - _MOST_DATES :]
        ),
        _sources(record),
    ]
    return lines, [record["dates"][-1]["landcover_map"]]


def fusion_findings(summary: dict[str, Any]) -> list[str]:
    """The land cover of the latest date, and the change that led to it."""
    latest, changes = summary["fusion"]["dates"][-1], summary["fusion"]["changes"][-1:]
    areas = ", ".join(f"{name} ({hectares(area)} ha)" for name, area in latest["hectares"].items() if area)
    return [
        f"In the images of {latest['date']}: {areas}.",
        *(f"Since {change['before']}, {change_summary(change)}" for change in changes),
    ]


def fusion_sections(summary: dict[str, Any], _: Path) -> list[ReportSection]:
    """Make the report's sections: land cover, the change between successive dates, and the clusters."""
    record = summary["fusion"]
    dates = record["dates"][-_MOST_DATES:]
    covers = {item["name"]: item["colour"] for item in record["covers"]}
    sections = [
        ReportSection(
            "Land cover",
            f"In hectares, from cells of {record['cell_size']:g} m. {_sources(record)}",
            {date["date"]: date["landcover_map"] for date in dates},
            [_cover_table(record)],
            covers,
        )
    ]
    for change in record["changes"][1 - _MOST_DATES :]:
        maps, tables = {"pale where unchanged": change["map"]}, [change_table(change)]
        if change["wetland"]:
            maps["wetland"] = change["wetland_map"]
            tables.append(_wetland_table(change))
        colours = covers | {item.name: item.colour for item in WETLAND_CHANGES}
        title = f"Change from {change['before']} to {change['after']}"
        sections.append(ReportSection(title, change_summary(change), maps, tables, colours))
    evidence = ReportSection(
        "Clusters",
        "NDVI is given for each fused date. Brightness is a share of the brightest cluster's. To rename a "
        "cluster, set products.fusion.names, as in {3: wetland}.",
        {date["date"]: date["clusters_map"] for date in dates},
        [_cluster_table(record)],
        {str(cluster["code"]): cluster["colour"] for cluster in record["clusters"]},
    )
    return [*sections, evidence]


def _sources(record: Mapping[str, Any]) -> str:
    fused = ", ".join(date["date"] for date in record["dates"] if date["fused"])
    prior = f"with the prior {record['prior']['name']}" if record["prior"] else "without a prior"
    text = f"Fused: {fused}, {prior}."
    followed = [date["date"] for date in record["dates"] if not date["fused"]]
    return f"{text} Classified from that result: {', '.join(followed)}." if followed else text


def _cover_table(record: Mapping[str, Any]) -> Table:
    dates = record["dates"][-_MOST_DATES:]
    names = [item["name"] for item in record["covers"]]
    rows = [[name, *(hectares(date["hectares"][name]) for date in dates)] for name in names]
    return [["Class", *(date["date"] for date in dates)], *rows]


def _wetland_table(change: Mapping[str, Any]) -> Table:
    areas = change["wetland"]
    rows = zip(WETLAND_CHANGES, [change["hectares"] - sum(areas.values()), *areas.values()], strict=True)
    return [
        ["Wetland", "Code", "Hectares"],
        *([item.name, str(item.code), hectares(area)] for item, area in rows),
    ]


def _cluster_table(record: Mapping[str, Any]) -> Table:
    header = ["Cluster", "Name", "Why", "Hectares", "NDVI", "Near infrared", "Visible"]
    rows = [header + (["Prior's wetland", "Prior's trees"] if record["prior"] else [])]
    for cluster in record["clusters"]:
        evidence = cluster["evidence"] or {}
        shares = [format_number(evidence.get(key), ".0%") for key in ("nir", "visible", "wetland", "trees")]
        ndvi = " / ".join(f"{value:.2f}" for value in evidence.get("ndvi", ()))
        row = [str(cluster["code"]), cluster["name"], cluster["reason"], hectares(cluster["hectares"]), ndvi]
        rows.append([*row, *shares][: len(rows[0])])
    return rows
