"""report.html: one file, with its pictures inside, that needs no network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from lakeshore.catalog.grid import Tile
from lakeshore.kernels.compiling import Array
from lakeshore.provenance import earlier_products
from lakeshore.report.assessment import accuracy_section
from lakeshore.report.calibration import sections
from lakeshore.report.forest import forest_sections
from lakeshore.report.fusion import fusion_sections
from lakeshore.report.sheets import coverage_sheet, map_sheet, sheets_of_points
from lakeshore.report.tables import TEXT_COLUMNS
from lakeshore.report.viewer import render
from lakeshore.storage import write_text

_MOST_INPUTS = 200  # listed on the page; run.json has all


def write_report(
    folder: Path, summary: dict[str, Any], details: Mapping[str, Mapping[str, Array]], tiles: dict[Tile, bool]
) -> None:
    """`tiles` are False where they have failed."""
    parts = fusion_sections(summary["fusion"]) if "fusion" in summary else []
    parts += forest_sections(summary["forest"], details["forest"]) if "forest" in summary else []
    sheets = list(sheets_of_points(folder, summary))
    sheets += [
        map_sheet(folder / file, f"{part.title}: {caption}")
        for part in parts
        for caption, file in part.maps.items()
        if (folder / file).exists()
    ]
    sheets += [coverage_sheet(tiles, summary["settings"]["tile_size"])] if tiles else []
    cited = [
        *summary["maps"],
        *summary["surfaces"],
        *(summary.get(name, {}) for name in ("fusion", "forest")),
    ]
    earlier = earlier_products(summary)
    calibrations = {fit["section"]: fit for fit in summary["calibration"]}
    for name, record in earlier.items():
        others = [fit for fit in record["calibration"] if fit not in calibrations.values()]
        calibrations |= {f"{fit['section']}, for {name}": fit for fit in others}
    methods = {name: method for name, method in summary["methods"].items() if name not in earlier}
    page = render(
        "page.html",
        sheets,
        run=summary,
        name=folder.name,
        sections=[*map(accuracy_section, summary["accuracy"]), *parts],
        calibrations=[(title, sections(fit)) for title, fit in calibrations.items()],
        failed_tiles=sum(not done for done in tiles.values()),
        settings=_as_yaml(summary["settings"], methods),
        earlier={
            name: record | {"settings": _as_yaml(record["settings"], {name: summary["methods"][name]})}
            for name, record in earlier.items()
        },
        citations=list(dict.fromkeys(own["citation"] for own in cited if own.get("citation"))),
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
