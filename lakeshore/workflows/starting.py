"""Files for a user to start from: a catalog for a folder, and a copy of the preset rules."""

import os
from pathlib import Path

from lakeshore.catalog.files import find_point_files
from lakeshore.catalog.template import catalog_text
from lakeshore.errors import LakeshoreError, UnreadableFileError, name_some
from lakeshore.points import crs
from lakeshore.points.header import read_header
from lakeshore.products.wetland.product import PRESET
from lakeshore.storage import locate, url_of, write_text
from lakeshore.text import counted

_SAMPLE = 20  # headers that are looked at


def write_catalog(folder: str, destination: Path, survey_crs: str | None) -> list[str]:
    """Return what the user should know about it."""
    files = find_point_files(folder, Path.cwd())
    if survey_crs:
        crs.from_user(survey_crs)
    path = _as_written(locate(folder).resolve(), destination.resolve().parent)
    write_new(destination, catalog_text("A lakeshore catalog.", destination.name, path, "out", survey_crs))

    notes, without = [f"It lists {counted(len(files), 'file')}."], []
    for file in files[:: len(files) // _SAMPLE + 1]:
        try:
            header = read_header(file, 1 << 62)
        except UnreadableFileError as error:
            notes.append(str(error))
        else:
            without += [file.name] if header.count and not header.reference.wkt else []
    if without and not survey_crs:
        notes.append(f"There is no CRS in {name_some(without)}: set 'crs' in the catalog before you run it.")
    return notes


def _as_written(place: Path, home: Path) -> str:
    """Relative to `home` when the two share more than the root."""
    if url_of(place):
        return str(place)
    nearby = place.anchor == home.anchor and Path(os.path.commonpath([place, home])) != Path(place.anchor)
    return Path(os.path.relpath(place, home) if nearby else place).as_posix()


def write_rules(destination: Path) -> None:
    write_new(destination, PRESET.read_text(encoding="utf-8"))


def write_new(path: Path, text: str) -> None:
    check_new(path)
    write_text(path, text)


def check_new(path: Path, kind: str = "YAML", suffixes: tuple[str, ...] = (".yaml", ".yml")) -> None:
    if path.suffix.lower() not in suffixes:
        raise LakeshoreError(
            f"{path} is not the name of a {kind} file. Give -o a file that ends in {suffixes[0]}."
        )
    if path.exists():
        raise LakeshoreError(f"{path} exists already. Give -o another name, or remove it.")
