"""Finds the input files that a path, a folder or a glob pattern names, on a disk or in an object store."""

import glob
import os
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from lakeshore.errors import UnreadableFileError, reading_input
from lakeshore.io.remote import Url
from lakeshore.io.storage import locate_input, url_of

JSON_SUFFIXES = (".json", ".geojson", ".vpc")
INDEX_SUFFIXES = (*JSON_SUFFIXES, ".vpz", ".gpkg", ".shp", ".fgb", ".sqlite")


def find_files(text: str, folder: Path, suffixes: Collection[str], kind: str) -> list[Path]:
    """List the files with these suffixes in a folder and below it, or among the matches of a pattern.

    A single file on a disk is taken whatever its suffix. `kind` names the files in the error if there are
    none.
    """
    with reading_input(path := locate_input(text, folder)):
        return _find(text, path, suffixes, kind)


def out_of_reach(files: Iterable[Path], named: Path) -> list[Path]:
    """Pick the files that seem unreachable, not removed, among those that `named` no longer gives.

    `named` is a folder or a pattern. A share that is not mounted leaves an empty folder, or a link that leads
    nowhere. A store has neither.
    """
    local = [file for file in files if not url_of(file)]
    if not local or url_of(named):
        return []
    root = next(folder for folder in (named, *named.parents) if os.path.isdir(folder))  # noqa: PTH112
    broken = {path.resolve() for path in _walk(root, strict=False) if not os.path.exists(path)}  # noqa: PTH110
    empty = {folder: _seems_empty(folder) for folder in {file.parent for file in local}}
    return [file for file in local if empty[file.parent] or not broken.isdisjoint(file.parents)]


def describe_out_of_reach(file: Path) -> str:
    return (
        f"The folder of {file} is empty or out of reach, like a share that is not mounted. If you have taken "
        "its files out, remove the empty folder or the link to it too."
    )


def _seems_empty(folder: Path) -> bool:
    """Whether the folder, or the nearest that exists above it, is empty or cannot be listed."""
    try:
        return not any(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return _seems_empty(folder.parent)
    except OSError:
        return True


def _find(text: str, path: Path, suffixes: Collection[str], kind: str) -> list[Path]:
    found: list[Any]
    if url := url_of(path):
        found, problem = _in_store(url, suffixes), f"There is no {kind} file at {path}"
    elif path.is_file():
        return [path.resolve()]
    elif path.is_dir():
        found, problem = list(_walk(path)), f"{path} holds no {kind} file"
    elif glob.has_magic(text):
        root = next(parent for parent in path.parents if parent.is_dir())
        matches = _matches(root, path.relative_to(root).as_posix())
        found = [file for match in matches for file in (_walk(match) if match.is_dir() else [match])]
        problem = f"No {kind} file matches {path}"
    else:
        found, problem = [], f"{path} does not exist"
    files: list[Any] = sorted(_resolved(file for file in found if file.suffix.lower() in suffixes))
    if not files:
        raise UnreadableFileError(f"{problem}. Check the path.", path)
    return files


def _resolved(files: Iterable[Any]) -> set[Any]:
    """As `Path.resolve` for each, but a folder is looked up once, and not for every file in it."""
    real = cache(lambda folder: folder.resolve())

    def is_real(file: Any) -> bool:
        return bool(url_of(file)) or (real(folder := file.parent) == folder and not file.is_symlink())

    return {file if is_real(file) else file.resolve() for file in files}


def _matches(root: Path, pattern: str) -> list[Path]:
    """The matches of a glob pattern, with its suffix in upper or lower case."""
    stem, suffix = os.path.splitext(pattern)  # noqa: PTH122
    if suffix[1:].isalpha():
        pattern = stem + "." + "".join(f"[{letter.lower()}{letter.upper()}]" for letter in suffix[1:])
    return [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207


def _in_store(url: Url, suffixes: Collection[str]) -> list[Url]:
    """List the files at an address. A web server gives a page for a folder, so the suffix marks a file."""
    parts = url.key.parts
    first = next((i for i, part in enumerate(parts) if glob.has_magic(part)), None)
    if url.suffix.lower() in suffixes and (first is None or not url.is_web) and url.is_file():
        return [url]
    root = url / "/" / "/".join(parts[1:first])
    root.require_answer()
    matches = root.glob("/".join(parts[first:])) if first else [url]
    files = [
        hit for match in matches for hit in ([match] if match.suffix.lower() in suffixes else match.files())
    ]
    return [
        hit for hit in files if hit != url and not any(part[0] == "." for part in hit.relative_to(root).parts)
    ]


def _walk(folder: Path, strict: bool = True) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise UnreadableFileError(
            f"{error.filename} cannot be listed: {error.strerror}. Check its permissions.", folder
        )

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse if strict else None, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not name.startswith("."))
