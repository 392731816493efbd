"""The public function that maps change: of classes between any two maps, and of heights between two runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lakeshore.accuracy.change import CHANGE_VERSION, CLASS_FILES, RECORD, compare_maps, no_overlap
from lakeshore.io.cube.styles import remove_map
from lakeshore.io.overwriting import claim_folder
from lakeshore.io.rasters.gdal import map_file, map_in
from lakeshore.io.storage import PathLike, locate, write_json
from lakeshore.io.summary import read_summary
from lakeshore.query.height_change import MAPS, HeightChange
from lakeshore.query.survey_heights import SurveyHeights
from lakeshore.report.change import change_lines
from lakeshore.report.records import Change


def change(
    before: PathLike, after: PathLike, output: PathLike = "change", *, wetland: Sequence[str] | None = None
) -> Change:
    """Map what each class became, and between two runs of points how the canopy and the terrain changed.

    The maps are on the grid of the earlier one.

    Parameters
    ----------
    before, after
        Rasters of class codes, or runs.
    output
        The folder for the maps and the table.
    wetland
        The classes that are wetland, for a map of its gains and losses. By default they are told by their
        names.

    Returns
    -------
    Change
        `transitions` has the hectares of each pair of an earlier and a later class. For two runs,
        ``figures["heights"]`` has the `offset` between them, and the gain and loss of `canopy` and `terrain`.

    Examples
    --------
    >>> maps = [f"shore/maps/landcover_{date}.tif" for date in ("2012-08-15", "2015-06-20")]
    >>> list(lakeshore.change(*maps).transitions.columns)
    ['from', 'to', 'hectares']
    """
    places, folder = (locate(before), locate(after)), locate(output)
    maps, heights = _class_maps(places), _heights(places)
    if heights and not all(path.exists() for path in maps):
        record = _without_classes(places, folder, heights)
    else:
        record = compare_maps(maps[0], maps[1], folder, wetland)
    for name in MAPS:  # of an earlier comparison
        remove_map(folder / name)
    if heights and heights.grid:
        record["heights"], warnings = heights.write(heights.grid, folder)
        record["warnings"] += warnings
        write_json(folder / RECORD, record, indent=1)
    return Change(record, change_lines(record))


def _class_maps(places: Sequence[Path]) -> list[Path]:
    """The usual class maps, or where a run has none the land cover of both."""
    usual, covers = [map_in(place) for place in places], [map_file(p / "maps" / "cover.tif") for p in places]
    has_both = all(path.exists() for path in usual)
    return covers if not has_both and all(path.exists() for path in covers) else usual


def _heights(places: Sequence[Path]) -> HeightChange | None:
    first = SurveyHeights.find(places[0])
    second = first and SurveyHeights.find(places[1], first.wkt)
    return HeightChange(first, second) if first and second else None


def _without_classes(places: Sequence[Path], folder: Path, heights: HeightChange) -> dict[str, Any]:
    """Begin the record of two runs that have no class map in common."""
    claim_folder(folder, RECORD)
    if not heights.grid:
        raise no_overlap(*places)
    for name in CLASS_FILES:
        remove_map(folder / name)
    record = {
        "format_version": CHANGE_VERSION,
        "before": str(places[0]),
        "after": str(places[1]),
        "simulated": any(read_summary(place).get("simulated") for place in places),
        "transitions": [],
        "warnings": [],
        "failures": [],
    }
    write_json(folder / RECORD, record, indent=1)
    return record
