"""Finds the vector file or the table in a zip archive, in whatever folder it lies."""

import zipfile
from pathlib import Path, PurePosixPath

from lakeshore.errors import LakeshoreError, UnreadableFileError, suggest
from lakeshore.io.vectors.files import VectorFile
from lakeshore.text import plain

_VECTORS = (".shp", ".gpkg", ".geojson", ".gpx", ".kml", ".gdb")
_TABLES = (".csv", ".tsv", ".xlsx")


def choose_member(archive: Path, file: VectorFile) -> PurePosixPath | None:
    """The archive's one vector file, else its one table, or the one that `file.layer` names.

    Returns None if it has neither, since GDAL may know its content.
    """
    try:
        with zipfile.ZipFile(archive) as opened:
            paths = [PurePosixPath(name) for name in opened.namelist()]
    except zipfile.BadZipFile as error:
        raise UnreadableFileError(f"{file.path} is damaged ({error}). Zip it again.", file.path) from None
    paths = sorted({path.parent if path.parent.suffix.lower() == ".gdb" else path for path in paths})
    paths = [path for path in paths if not path.name.startswith("._")]  # which macOS adds
    vectors, tables = (
        [path for path in paths if path.suffix.lower() in kind] for kind in (_VECTORS, _TABLES)
    )
    if len(members := vectors or tables) < 2:
        return members[0] if members else None
    names = {str(path.with_suffix("")): path for path in members}
    if file.layer is None:
        raise LakeshoreError(
            f"{file.path} has the layers {', '.join(names)}. Name one with {file.layer_key}."
        )
    chosen = [path for name, path in names.items() if plain(file.layer) in (plain(name), plain(path.stem))]
    if len(chosen) != 1:
        raise LakeshoreError(f"{file.path} has no single layer '{file.layer}'. {suggest(file.layer, names)}")
    return chosen[0]


def unpack(archive: Path, member: PurePosixPath, folder: str) -> Path:
    with zipfile.ZipFile(archive) as opened:
        return Path(opened.extract(str(member), folder))
