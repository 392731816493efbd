"""Writes report.html: a single file, with its pictures inside, that needs no network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import write_text
from lakeshore.io.summary import earlier_products, image_products
from lakeshore.report.assessment import accuracy_section
from lakeshore.report.calibration import sections
from lakeshore.report.charts import Chart
from lakeshore.report.opening import opening
from lakeshore.report.overlays import (
    coverage_overlay,
    hillshade_of,
    map_overlay,
    overlays_of_points,
    sites_of,
)
from lakeshore.report.pictures import Overlay
from lakeshore.report.tables import TEXT_COLUMNS, ReportSection, hectares
from lakeshore.report.viewer import Viewer, render

_MOST_INPUTS = 200  # listed on the page; run.json has all


def write_report(
    folder: Path,
    summary: dict[str, Any],
    parts: Sequence[ReportSection],
    tiles: dict[Tile, bool],
    wkt: str,
    first: Sequence[Overlay],
    findings: Sequence[str],
) -> None:
    """Write the report of a run from its summary.

    `parts` are the sections of the products. `tiles` are False where they have failed. The viewer
    opens on the `first` overlays, and the page with the products' `findings`.
    """
    overlays = [*first, *overlays_of_points(folder, summary)]
    overlays += [
        map_overlay(folder / file, sites_of(summary), f"{part.title}: {caption}")
        for part in parts
        for caption, file in part.maps.items()
        if (folder / file).exists()
    ]
    overlays += [overlay for part in parts for overlay in part.overlays]
    overlays += [coverage_overlay(tiles, summary["settings"]["tile_size"])] if tiles else []
    cited = [
        *summary["maps"],
        *summary["surfaces"],
        *(summary[name] for name in image_products(summary["products"])),
    ]
    earlier = earlier_products(summary)
    calibrations = {fit["section"]: fit for fit in summary["calibration"]}
    for name, record in earlier.items():
        others = [fit for fit in record["calibration"] if fit not in calibrations.values()]
        calibrations |= {f"{fit['section']}, for {name}": fit for fit in others}
    methods = {name: method for name, method in summary["methods"].items() if name not in earlier}
    page = render(
        "page.html",
        Viewer(overlays, wkt, hillshade_of(folder, summary), sites_of(summary)),
        run=summary,
        opening=opening(summary, findings, bool(summary["maps"]) or any(part.maps for part in parts)),
        map_charts=list(map(Chart.of_map, summary["maps"])),
        chart_of=Chart.of_hectares,
        hectares=hectares,
        name=folder.name,
        sections=[*map(accuracy_section, summary["accuracy"]), *parts],
        calibrations=[(title, sections(fit)) for title, fit in calibrations.items()],
        failed_tiles=sum(not done for done in tiles.values()),
        settings=_as_yaml(summary["settings"], methods),
        earlier={
            name: record | {"settings": _as_yaml(record["settings"], {name: summary["methods"][name]})}
            for name, record in earlier.items()
        },
        citations=list(dict.fromkeys(entry["citation"] for entry in cited if entry.get("citation"))),
        text_columns=TEXT_COLUMNS,
        most_inputs=_MOST_INPUTS,
    )
    write_text(folder / "report.html", page)


def _as_yaml(settings: dict[str, Any], methods: dict[str, Any]) -> str:
    shown = {
        key: value[:_MOST_INPUTS] if isinstance(value, list) else value
        for key, value in (settings | {"methods": methods}).items()
        if value
    }
    return yaml.safe_dump(shown, sort_keys=False, allow_unicode=True, default_flow_style=None)
