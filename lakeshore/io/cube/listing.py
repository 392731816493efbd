"""Lists the arrays of a cube and their files, also on a web server that lists no folders."""

from contextlib import suppress
from itertools import compress, product
from pathlib import Path
from typing import Any

from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import files_in, for_each, read_json, web_url_of

_METADATA = "zarr.json"
_MOST_LISTINGS = 32  # of single rows of shards; for more, the whole layer is listed


def consolidated_metadata(cube: Path) -> dict[str, Any] | None:
    """The metadata of all groups and arrays by their names, if the cube is on a web server and has it.

    Elsewhere a listing is sure to work, and shows what a run is changing.
    """
    if not web_url_of(cube):
        return None
    return ((read_json(cube / _METADATA) or {}).get("consolidated_metadata") or {}).get("metadata")


def array_metadata(cube: Path, group: str) -> dict[str, Any]:
    """The metadata of the arrays in one group, or for "*" in all, by their full names."""
    if (known := consolidated_metadata(cube)) is not None:
        names = (name for name in known if "/" in name and group in ("*", name.partition("/")[0]))
        return {name: known[name] for name in sorted(names, key=lambda name: f"{name}/")}
    if web_url_of(cube) and not any(entry.name == _METADATA for entry in _entries(cube)):
        raise LakeshoreError(
            f"The run that writes {cube} has not finished, and its server lists no folders, so its layers "
            "cannot be found. Finish the run and copy the cube again, or open it on its disk or in its store."
        )
    files = sorted(cube.glob(f"{group}/*/{_METADATA}"))
    names = (file.parent.relative_to(cube).as_posix() for file in files)
    return {name: found for name, found in zip(names, for_each(files, read_json), strict=True) if found}


def chunk_files(array: Path, rows: range | None = None) -> list[Path]:
    """The files with the values of an array of two dimensions. With `rows`, at least those rows of them."""
    folder = array / "c"
    if web_url_of(array) and not any(entry.name == _METADATA for entry in _entries(array)):
        return _ask_for_each(array, rows)
    places = [folder] if rows is None or len(rows) > _MOST_LISTINGS else [folder / str(row) for row in rows]
    return [file for place in places for file in _files(place) if file.name.isdecimal()]


def _ask_for_each(array: Path, rows: range | None) -> list[Path]:
    if (metadata := read_json(array / _METADATA)) is None:
        raise LakeshoreError(f"{array / _METADATA} is missing or damaged. Copy the cube again.")
    sides = zip(metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
    down, across = (range(-(-cells // side)) for cells, side in sides)
    wanted = (row for row in down if rows is None or row in rows)
    files = [array / f"c/{row}/{column}" for row, column in product(wanted, across)]
    return list(compress(files, for_each(files, lambda file: file.exists())))


def _files(folder: Path) -> list[Path]:
    """As `files_in`, which on a web server would take a chunk for a folder, since it has no suffix."""
    if not web_url_of(folder):
        return files_in(folder)
    entries = list(folder.iterdir())
    return [file for row in entries for file in row.iterdir()] if folder.name == "c" else entries


def _entries(folder: Path) -> list[Path]:
    with suppress(PermissionError):  # how most servers say that they list no folders
        return list(folder.iterdir())
    return []
