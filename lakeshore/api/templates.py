"""The public function that writes a commented catalog for a folder of point files."""

import os
from pathlib import Path

from lakeshore.config.template import catalog_text
from lakeshore.errors import UnreadableFileError, name_some
from lakeshore.io.crs import from_user
from lakeshore.io.files import find_point_files
from lakeshore.io.points.header import read_header
from lakeshore.io.storage import PathLike, locate, url_of, write_new
from lakeshore.report.records import Record
from lakeshore.text import counted

_SAMPLE = 20  # headers that are looked at


def write_catalog(folder: PathLike, path: PathLike = "catalog.yaml", *, crs: str | None = None) -> Record:
    """Write a commented catalog for a folder of point files, as `lakeshore init` does."""
    folder, destination = os.fspath(folder), Path(path)
    files = find_point_files(folder, Path.cwd())
    if crs:
        from_user(crs)
    points = _as_written(locate(folder).resolve(), destination.resolve().parent)
    write_new(destination, catalog_text("A lakeshore catalog.", destination.name, points, "out", crs))

    notes, without = [f"It lists {counted(len(files), 'file')}."], []
    for file in files[:: len(files) // _SAMPLE + 1]:
        try:
            header = read_header(file, 1 << 62)
        except UnreadableFileError as error:
            notes.append(str(error))
        else:
            without += [file.name] if header.count and not header.reference.wkt else []
    if without and not crs:
        notes.append(f"There is no CRS in {name_some(without)}: set 'crs' in the catalog before you run it.")
    return Record({}, notes)


def _as_written(place: Path, home: Path) -> str:
    """Relative to `home` when the two share more than the root."""
    if url_of(place):
        return str(place)
    nearby = place.anchor == home.anchor and Path(os.path.commonpath([place, home])) != Path(place.anchor)
    return Path(os.path.relpath(place, home) if nearby else place).as_posix()
