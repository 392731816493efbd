"""The files that a path, a folder or a pattern names."""

import glob
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from lakeshore.errors import LakeshoreError

_SUFFIXES = (".las", ".laz")
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+:/")


def local_path(text: str, folder: Path) -> Path:
    if _URL.match(text):
        scheme = text.partition(":")[0]
        raise LakeshoreError(
            f"{scheme}:// addresses cannot be read or written. Give a path on a mounted disk."
        )
    if "\0" in text:
        raise LakeshoreError(f"{text!r} is not a path.")
    return folder / os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser refuses a name such as ~old)


def find_point_files(text: str, folder: Path) -> list[Path]:
    return find_files(text, folder, _SUFFIXES, ".las or .laz")


def find_files(text: str, folder: Path, suffixes: Collection[str], kind: str) -> list[Path]:
    """A file as it is; those with the suffixes in a folder and below it; or those that match a pattern."""
    path = local_path(text, folder)
    if path.is_file():
        return [path.resolve()]
    if path.is_dir():
        found, problem = list(_walk(path)), f"{path} holds no {kind} file"
    elif re.search(r"[*?\[]", text):
        pattern = os.path.expanduser(text)  # noqa: PTH111
        matches = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        found = [file for match in matches for file in (_walk(match) if match.is_dir() else [match])]
        problem = f"No {kind} file matches {path}"
    else:
        found, problem = [], f"{path} does not exist"
    files = sorted({file.resolve() for file in found if file.suffix.lower() in suffixes})
    if not files:
        raise LakeshoreError(f"{problem}. Check the path.")
    return files


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise LakeshoreError(f"{error.filename} cannot be listed: {error.strerror}. Check its permissions.")

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not name.startswith("."))
