"""The public function that writes a commented catalog for a folder of point files."""

import os
from pathlib import Path

from lakeshore.config.template import catalog_text
from lakeshore.errors import UnreadableFileError, name_some
from lakeshore.io.crs import from_user
from lakeshore.io.points.discovery import find_point_files
from lakeshore.io.points.header import read_header
from lakeshore.io.points.sidecars import Sidecars
from lakeshore.io.storage import PathLike, locate, url_of, write_new
from lakeshore.report.records import Record
from lakeshore.text import counted

_SAMPLE = 20  # headers that are looked at


def write_catalog(folder: PathLike, path: PathLike = "catalog.yaml", *, crs: str | None = None) -> Record:
    """Write a commented catalog for a folder of point files, as `lakeshore init` does.

    Parameters
    ----------
    folder
        The folder of LAS or LAZ files.
    path
        The YAML file to write. It must not exist.
    crs
        The CRS of files that state none, as in "EPSG:28992".

    Returns
    -------
    Record
        Its `lines` say how many files were found, and name some that cannot be read or lack a CRS.

    Examples
    --------
    >>> lakeshore.write_catalog("shore/survey", "my_catalog.yaml")
    It lists 3 files.
    """
    folder, destination = os.fspath(folder), Path(path)
    files = find_point_files(folder, Path.cwd()).files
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
            stated = header.reference.wkt or Sidecars().find(file, needed=True)
            without += [file.name] if header.count and not stated else []
    if without and not crs:
        notes.append(f"There is no CRS in {name_some(without)}: set 'crs' in the catalog before you run it.")
    return Record({}, notes)


def _as_written(place: Path, home: Path) -> str:
    """The path of `place` as a catalog in `home` has it: relative, if the two share more than the root."""
    if url_of(place):
        return str(place)
    nearby = place.anchor == home.anchor and Path(os.path.commonpath([place, home])) != Path(place.anchor)
    return Path(os.path.relpath(place, home) if nearby else place).as_posix()
