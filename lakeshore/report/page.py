"""report.html: one file, with its pictures inside, that needs no network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from lakeshore.catalog.grid import Tile
from lakeshore.kernels.compiling import Array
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
    ]
    sheets += [coverage_sheet(tiles, summary["settings"]["tile_size"])] if tiles else []
    cited = [
        *summary["maps"],
        *summary["surfaces"],
        *(summary.get(name, {}) for name in ("fusion", "forest")),
    ]
    settings = {
        key: value[:_MOST_INPUTS] if isinstance(value, list) else value
        for key, value in (summary["settings"] | {"methods": summary["methods"]}).items()
        if value
    }
    page = render(
        "page.html",
        sheets,
        run=summary,
        name=folder.name,
        sections=[*map(accuracy_section, summary["accuracy"]), *parts],
        calibrations=[(fit["section"], sections(fit)) for fit in summary["calibration"]],
        failed_tiles=sum(not done for done in tiles.values()),
        settings=yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None),
        citations=list(dict.fromkeys(own["citation"] for own in cited if own.get("citation"))),
        text_columns=TEXT_COLUMNS,
        most_inputs=_MOST_INPUTS,
    )
    write_text(folder / "report.html", page)
