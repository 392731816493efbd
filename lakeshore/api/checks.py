"""Assesses the maps of a run against the field checks that its catalog names, for the report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lakeshore.config.schema import CheckEntry
from lakeshore.engine.state.kept_products import Outages
from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.io.rasters.gdal import map_file
from lakeshore.io.vectors.files import VectorFile


class Check(NamedTuple):
    key: str
    entry: CheckEntry
    file: VectorFile


def read_checks(entries: Sequence[CheckEntry], folder: Path, outages: Outages) -> list[Check]:
    """Find the files of the checks. One in an outage is left out, and its earlier figures stay."""
    checks = []
    for number, entry in enumerate(entries):
        file = entry.file(folder, key := f"checks[{number}]")
        try:
            with reading_input(file.path):
                if not file.path.exists():
                    raise UnreadableFileError(f"{file.path} does not exist. Correct {key}, or remove it.")
        except UnreadableFileError as error:
            if not outages.keeps_check(file.path, error):
                raise
        else:
            checks.append(Check(key, entry, file))
    return checks


def add_accuracy(summary: dict[str, Any], maps: Path, checks: list[Check], outages: Outages) -> None:
    """Add an assessment for each check. The maps are made by now, so an unusable one is a warning."""
    from lakeshore.accuracy.assessment import Options, assess_map
    from lakeshore.io.vectors.plots import PlotFile  # a run without checks need not load these

    for key, entry, file in checks:
        name = Path(entry.map or next((item["file"] for item in summary["maps"]), "wetland")).stem
        try:
            renames = [f"{old}={new}" for old, new in entry.rename.items()]
            cure = f"set {key}.rename to {{OLD: NEW}}"
            plots = PlotFile(file, entry.column, renames, column_key=f"{key}.column", how_to_rename=cure)
            record = assess_map(map_file(maps / f"{name}.tif"), plots, Options(design=entry.design), summary)
        except LakeshoreError as error:
            unreadable = isinstance(error, UnreadableFileError) and error.path == file.path
            if not (unreadable and outages.keeps_check(file.path, error)):
                summary["warnings"].append(f"The map {name} is not assessed with {key}. {error}")
        else:
            del record["plots"]
            summary["accuracy"].append(
                record | {"map": name, "file": file.path.name, "simulated": summary["simulated"]}
            )
